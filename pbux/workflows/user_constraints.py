"""Users' additions on their way into a solve, and into its result."""

from collections.abc import Iterable, Sequence

import xarray as xr

from pbux.modelling.capture import plain_axes
from pbux.modelling.compiled import Values
from pbux.modelling.formulation import Formulation
from pbux.modelling.restriction import per_scenario, refuse_summed_scenarios
from pbux.models import Model
from pbux.system.stored_expressions import (
    RISK_VARIABLES,
    ROBUST_DUALS,
    StoredExpression,
    variables_in,
    with_families,
    with_value,
)
from pbux.workflows.results import labelled


def fitted(families: Iterable[StoredExpression], system: xr.Dataset, model: Model) -> list[StoredExpression]:
    """The families as a batch or a stochastic solve takes them. Raises InputError if they cannot be."""
    if "scenario" not in system.dims:
        return list(families)
    if not model.is_stochastic(system):
        return [per_scenario(family, system) for family in families]
    for family in (families := list(families)):
        refuse_summed_scenarios(family)
    return families


def with_additions(
    result: xr.Dataset, values: Values, families: Sequence[StoredExpression], further: Iterable[str] = ()
) -> xr.Dataset:
    """The result with the families, and the values of the variables that they and `further` name."""
    form = values.compiled.form
    own = {family.name for family in families if family.kind == "variable"}
    used = variables_in(families) | set(further)
    used |= {name for pair in (RISK_VARIABLES, ROBUST_DUALS) if used & set(pair) - own for name in pair}
    for name in sorted(used):
        if name in form.model.variables and not _is_reported(form, result, name, name in own):
            found = plain_axes(values(form.model[name])).where(values.solved)
            meaning = form.meaning_of(name) or f"The variable {name}"
            result = with_value(result, name, labelled(found, "1", meaning), own_name=name in own)
    return with_families(result, families)


def _is_reported(form: Formulation, result: xr.Dataset, name: str, is_own: bool) -> bool:
    """pbux's models give an output a variable's name only if it is that variable, or spreads it out."""
    if name not in form.outputs:
        return False
    labels = form.model[name].labels
    if is_own:
        source = getattr(form.outputs[name].source, "labels", None)
        return source is not None and source.equals(labels) and plain_axes(labels).equals(labels)
    return set(result[name].dims) == set(labels.dims)
