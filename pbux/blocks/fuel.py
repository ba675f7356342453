"""Fuel and CO2. A block says once what a unit spends, which gives its cost, its heat and the bill for it."""

from collections.abc import Callable, Sequence
from functools import partial

import xarray as xr

from pbux.modelling.algebra import Expression
from pbux.modelling.compiled import Values
from pbux.modelling.declarations import Heat
from pbux.modelling.formulation import Formulation
from pbux.system.heat import carbon_price, has_fuels, in_heat, of_fuel


def charge(
    form: Formulation,
    part: str,
    spent: Sequence[Expression],
    exactly: Callable[[xr.Dataset, Values], xr.DataArray],
) -> None:
    r"""`spent` is worked out from each of the system's `ledgers`. `exactly` does that for a solution.

    Equations
    ---------
    cost fuel_cost
        The cost of the heat at the fuel's price.
        \rho^{fuel}_t H_t
    cost co2_cost
        The cost of its emissions.
        \rho^{carbon}_t \, \eta^{carbon} H_t
    """
    system = form.system
    form.cost(part, spent[0])
    if not has_fuels(system):
        return
    form.heat.append(heat := Heat(spent[1], partial(exactly, in_heat(system))))
    form.cost("fuel_cost", of_fuel(system, "fuel_price") * heat.burnt)
    form.cost("co2_cost", carbon_price(system) * heat.burnt)
    form.report("heat", partial(heat_of, form), "MMBtu", "Fuel burnt in the step, starts included")
    form.report("emissions", partial(emissions_of, form), "t", "CO2 emitted in the step, starts included")


def heat_of(form: Formulation, value: Values) -> xr.DataArray:
    first, *others = (each.exactly(value) for each in form.heat)
    return sum(others, first) + 0 * value(form.model["power"])


def emissions_of(form: Formulation, value: Values) -> xr.DataArray:
    return of_fuel(form.system, "fuel_co2") * heat_of(form, value)
