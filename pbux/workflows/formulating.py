"""Has a model, and then users' rules, write their equations on a system."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from pbux.errors import InputError, located, unwarned
from pbux.modelling.capture import Capture
from pbux.modelling.formulation import Formulation
from pbux.modelling.memory import check_memory
from pbux.modelling.objective import risk_variables
from pbux.modelling.reading import causes, watching
from pbux.modelling.restore import add_variables
from pbux.modelling.rules import Rule, is_unwritten, run_rules
from pbux.modelling.swing import with_swing
from pbux.models import Model
from pbux.models.inheritance import is_built_in
from pbux.system.dataset import node_demand
from pbux.system.fields import FIELDS
from pbux.system.own_data import own_names
from pbux.system.products import has_products
from pbux.system.stored_expressions import StoredExpression
from pbux.system.trips import after_own_trip, has_trips_by_scenario
from pbux.workflows.user_constraints import fitted


def formulated(
    system: xr.Dataset,
    model: Model,
    additions: Sequence[StoredExpression] = (),
    editable: bool = False,
    lines_in_full: bool = False,
) -> Formulation:
    """The model's own equations, and the variables of the additions."""
    from pbux.modelling.linopy_model import LinopyModel, strictly  # slow to import

    check_memory(system.sizes["unit"] * system.sizes["hour"] * system.sizes.get("scenario", 1))
    form = Formulation(
        with_one_structure(system, model), LinopyModel(), model.is_stochastic(system), model.sense
    )
    form.risk_weight, form.risk_level = model.risk_weight, model.risk_level
    form.additions, form.lines_in_full, form.commits_once = additions, lines_in_full, model.commits_once
    form.is_open, form.read = editable or not is_built_in(type(model)), set(model.needs)
    if form.stochastic and model.commits_once and has_trips_by_scenario(system):
        form.commits_once = ~after_own_trip(system).any("hour")
    with strictly():
        add_variables(form)
        if is_built_in(type(model)):
            model.formulate(form)
        else:
            _write_users(model, form)
        risk_variables(form)
    if form.late_injections:  # their variables have to be there before the balance is written
        capture = Capture(form.model)
        late = (
            replace(capture.variable(name), meaning=form.row_meanings[name][0], of_model=True, injection=sign)
            for name, sign in form.late_injections.items()
        )
        return formulated(system, model, [*additions, *late], editable, lines_in_full)
    _refuse_left_out(form, model)
    return form


def _write_users(model: Model, form: Formulation) -> None:
    system = form.system
    risk_variables(form)
    try:
        with watching(system, form.read) as form.system:
            returned = model.formulate(form)  # type: ignore[func-returns-value]
    except Exception as error:
        if not (found := causes(error, system, form.read)):
            raise
        raise InputError(
            *found, located(error, model.formulate.__code__, f"the model {model.name}")
        ) from error
    form.system = xr.Dataset(form.system.data_vars, form.system.coords, form.system.attrs)
    if is_unwritten(returned):
        raise InputError(f"{model.name}: what formulate returns is lost; use form.constrain and form.cost")


def _refuse_left_out(form: Formulation, model: Model) -> None:
    system = form.system
    if taken := sorted(form.outputs.keys() & set(own_names(system))):
        raise InputError(
            f"the system has a column {taken[0]}, and the model {model.name} reports one; rename either"
        )
    if not form.has_balance and (names := [each.name for each in form.additions if each.injection]):
        raise InputError(f"the model {model.name} has a balance of its own, which cannot take {names[0]}")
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
    own = ("initial_hours", "initial_trajectory", "tripped") if has_own else ()
    for name in (name for name in varying_structure(system) if name not in own):
        first = system[name].isel(scenario=0, drop=True)
        if not system[name].variable.broadcast_equals(first.variable):
            raise InputError(f"{name} differs between scenarios, which `pbux.solve` allows in a batch only")
        system = system.assign({name: first})
    return system
