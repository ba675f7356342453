"""What comes before any solve: its options, its checked system, and its workers."""

import reprlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

import xarray as xr

from pbux.errors import InputError, each_warning_once
from pbux.modelling.memory import within_memory
from pbux.models import MODELS, Model
from pbux.parallel.clock import Clock
from pbux.parallel.processes import Processes, free_cores
from pbux.parallel.remote import one_blas_thread
from pbux.parallel.workers import Workers, working_on
from pbux.solvers.backends import gurobi
from pbux.solvers.backends.user_options import checked_options
from pbux.solvers.options import Options
from pbux.system.dataset import checked


@contextmanager
def one_solve(clock: Clock, options: Options, cores: int | None, scheduler: Any = None) -> Iterator[None]:
    """What the scenarios, windows and comparisons of one call share. Without `cores`, it has all."""
    with each_warning_once(), within_memory(), ExitStack() as stack:
        workers: Workers | None = None
        if scheduler is not None:
            from pbux.parallel.cluster import cluster_at  # slow to import

            workers = stack.enter_context(cluster_at(scheduler))
        elif options.solver == "highs" and (count := cores or free_cores()) > 1:  # Gurobi has one licence
            workers = stack.enter_context(closing(Processes(count)))
        with working_on(workers), one_blas_thread(), clock.catching_interrupt(), gurobi.one_licence():
            yield


def cores_for(threads: int | None, system: xr.Dataset, model: Model) -> int | None:
    """Unless the user has said how many, a batch has all, and any other solve has one."""
    return threads or (None if model.is_batch(system) else 1)


def make_options(**given: Any) -> Options:
    options = Options(
        **{name: value for name, value in given.items() if name != "threads" or value is not None}
    )
    if options.solver == "gurobi":
        gurobi.require()
    if options.solver_options is not None:
        options = replace(options, solver_options=checked_options(options.solver, options.solver_options))
    return options


def validated(system: xr.Dataset, model: Model) -> xr.Dataset:
    """The checked system, if the model can be built on it."""
    if not isinstance(model, Model):
        examples = ", ".join(f"{each.__name__}()" for each in list(MODELS.values())[:3])
        given = f"the class {model.__name__} without ()" if isinstance(model, type) else reprlib.repr(model)
        raise InputError(f"a model is an instance from pbux.models, such as {examples}; not {given}")
    if model.stands_in_for is not None:
        raise InputError(
            f"the model {model.name} is a user's own, and a result holds no code; import its class"
        )
    system = checked(system)
    if problems := list(model.validate(system)):
        raise InputError(*problems)
    return model.across_scenarios(system)
