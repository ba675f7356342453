"""The units as an operator and as a seller sees them, put together from the blocks."""

import xarray as xr

from pbux.blocks.budgets import keep_budgets
from pbux.blocks.commitment import commitment, cycle_inequalities
from pbux.blocks.grid import Grid
from pbux.blocks.output import Loading, output_limits, power_variable
from pbux.blocks.reserves import online_reserve_limit, operator_reserve, sold_reserve, spin_variable
from pbux.blocks.running_cost import running_cost
from pbux.blocks.runs import as_figures
from pbux.blocks.startup_cost import switching_cost
from pbux.modelling.algebra import Expression
from pbux.modelling.formulation import Formulation


def operator_fleet(form: Formulation, n_minus_one: bool, shortfall_price: float | None) -> Expression:
    """Units that burn fuel for output alone. Returns their output."""
    units, power, spin = commitment(form), power_variable(form), spin_variable(form)
    output_limits(form, units, Loading(power, power, spin, claim=power + spin))
    running_cost(form, units, power, load_is_output=True)
    switching_cost(form, units)
    keep_budgets(form, units, power)
    online_reserve_limit(form, units, spin)
    operator_reserve(form, spin, power, n_minus_one, shortfall_price)
    form.allow_shortcuts()
    return power


def seller_fleet(
    form: Formulation, sales: Expression | xr.DataArray, reserve_ratio: float, valid_inequalities: bool
) -> None:
    """(4a) to (6h) of Su et al.: units that deliver `sales`, and burn fuel for online reserve too."""
    units, power, spin = commitment(form), power_variable(form), spin_variable(form)
    online, offline = sold_reserve(form, units, spin, reserve_ratio)
    load = power + spin + online
    output_limits(form, units, Loading(power, power, spin, claim=load, claim_is_more=True))
    running_cost(form, units, load, load_is_output=False)
    switching_cost(form, units)
    keep_budgets(form, units, power)
    if valid_inequalities:
        cycle_inequalities(form, units, offline)
    form.fleet = as_figures(form, units)
    form.allow_shortcuts()
    grid = Grid(form)
    grid.balance(grid.supply(power) - sales)
