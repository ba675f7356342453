"""Has a model, and then users' rules, write their equations on a system."""

from collections.abc import Sequence

import xarray as xr

from pbux.errors import InputError, unwarned
from pbux.modelling.formulation import Formulation
from pbux.modelling.memory import check_memory
from pbux.modelling.restore import add_variables
from pbux.modelling.rules import Rule, is_unwritten, run_rules
from pbux.modelling.swing import with_swing
from pbux.models import Model
from pbux.system.dataset import node_demand
from pbux.system.fields import FIELDS
from pbux.system.products import has_products
from pbux.system.stored_expressions import StoredExpression
from pbux.system.trips import after_own_trip, has_trips_by_scenario
from pbux.workflows.user_constraints import fitted


def formulated(
    system: xr.Dataset, model: Model, additions: Sequence[StoredExpression] = (), lines_in_full: bool = False
) -> Formulation:
    """The model's own equations, and the variables of the additions."""
    from pbux.modelling.linopy_model import LinopyModel, strictly  # slow to import

    check_memory(system.sizes["unit"] * system.sizes["hour"] * system.sizes.get("scenario", 1))
    form = Formulation(
        with_one_structure(system, model), LinopyModel(), model.is_stochastic(system), model.sense
    )
    form.risk_weight, form.risk_level = model.risk_weight, model.risk_level
    form.additions, form.lines_in_full, form.commits_once = additions, lines_in_full, model.commits_once
    if form.stochastic and model.commits_once and has_trips_by_scenario(system):
        form.commits_once = ~after_own_trip(system).any("hour")
    with strictly():
        add_variables(form)
        returned = model.formulate(form)  # type: ignore[func-returns-value]
    if is_unwritten(returned):
        raise InputError(f"{model.name}: what formulate returns is lost; use form.constrain and form.cost")
    if "budget_of" in system and "budget_used" not in form.outputs:
        raise InputError(f"the model {model.name} has units of its own, which cannot keep the table budgets")
    if has_products(system) and "reserve_held" not in form.outputs:
        raise InputError(f"the model {model.name} has units of its own, which cannot hold the table reserves")
    if "contract_price" in system and "contract_volume" not in form.outputs:
        raise InputError(
            f"the model {model.name} has a balance of its own, which cannot keep the table contracts"
        )
    if "on" not in form.model.variables:
        raise InputError(
            f"the model {model.name} has no units; a seller's formulate ends with self.deliver(form, sales), "
            "and an operator's with self.serve(form, grid, load)"
        )
    return form


def sample_of(system: xr.Dataset, model: Model) -> Formulation:
    """The model on its first scenario, which shows what variables it has."""
    part = system.isel(scenario=[0], missing_dims="ignore").drop_vars("probability", errors="ignore")
    with unwarned():  # the solve will say all that
        return formulated(model.prepare(part, lambda system, _: 0 * node_demand(system)), model)


def written_rules(
    rules: list[Rule], sample: Formulation, system: xr.Dataset, model: Model
) -> list[StoredExpression]:
    from pbux.modelling.linopy_model import strictly

    with strictly():
        families = run_rules(rules, sample, system)
        return fitted(map(with_swing, families) if model.output_swings else families, system, model)


def varying_structure(system: xr.Dataset) -> list[str]:
    """The fields that differ between scenarios and shape the rows, so that one build cannot hold them."""
    return [
        name
        for name, f in FIELDS.items()
        if f.structural and name in system and "scenario" in system[name].dims
    ]


def with_one_structure(system: xr.Dataset, model: Model) -> xr.Dataset:
    """Where scenarios have commitments of their own, each may have its own past and trips."""
    has_own = model.is_stochastic(system) and (has_trips_by_scenario(system) or not model.commits_once)
    own = ("initial_hours", "tripped") if has_own else ()
    for name in (name for name in varying_structure(system) if name not in own):
        first = system[name].isel(scenario=0, drop=True)
        if not system[name].variable.broadcast_equals(first.variable):
            raise InputError(f"{name} differs between scenarios, which `pbux.solve` allows in a batch only")
        system = system.assign({name: first})
    return system
