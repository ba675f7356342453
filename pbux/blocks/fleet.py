"""The units as an operator and as a seller sees them, put together from the blocks."""

import numpy as np
import xarray as xr

from pbux.blocks.budgets import keep_budgets
from pbux.blocks.commitment import commitment, cycle_inequalities
from pbux.blocks.contracts import contracts
from pbux.blocks.grid import Grid
from pbux.blocks.output import Loading, output_limits, power_variable
from pbux.blocks.products import products, required_products, sold_products
from pbux.blocks.reserves import operator_reserve, reserve_limits, sold_reserve, spin_variable
from pbux.blocks.running_cost import running_cost
from pbux.blocks.runs import as_figures
from pbux.blocks.startup_cost import switching_cost
from pbux.errors import warn
from pbux.modelling.algebra import Expression, total
from pbux.modelling.formulation import Formulation


def operator_fleet(form: Formulation, n_minus_one: bool, shortfall_price: float | None) -> Expression:
    """Units that burn fuel for output alone. Returns their output."""
    units, power, spin = commitment(form), power_variable(form), spin_variable(form)
    held = products(form, units)
    spinning = total(spin, held.spinning)
    upward = total(spinning, held.standing)
    loading = Loading(power, power, spinning, power + upward, upward is not spinning, down=held.down)
    output_limits(form, units, loading)
    running_cost(form, units, power, load_is_output=True)
    switching_cost(form, units)
    keep_budgets(form, units, power)
    reserve_limits(form, units, upward, held.offline)
    operator_reserve(form, spin, power, n_minus_one, shortfall_price)
    required_products(form, held)
    form.allow_shortcuts()
    return power


def seller_fleet(
    form: Formulation,
    sales: Expression | xr.DataArray,
    reserve_ratio: float,
    reserve_called: float,
    valid_inequalities: bool,
) -> None:
    """(4a) to (6h) of Su et al.: units that deliver `sales`, and burn fuel for the reserve that is called.

    Su et al. have all of the online reserve called. Products are not theirs, and burn nothing.
    """
    _warn_of_unsold(form.system)
    units, power, spin = commitment(form), power_variable(form), spin_variable(form)
    online, offline = sold_reserve(form, spin, reserve_ratio, reserve_called)
    held = products(form, units)
    sold_products(form, held)
    if np.any(form.system.get("product_requirement", 0)):
        required_products(form, held)
    upward = total(spin + online, held.spinning, held.standing)
    reserve_limits(form, units, upward, total(offline, held.offline))
    loading = Loading(power, power, total(spin, held.spinning), power + upward, True, down=held.down)
    output_limits(form, units, loading)
    form.reserve_called = reserve_called
    load = power + reserve_called * (spin + online) if reserve_called else power
    running_cost(form, units, load, load_is_output=not reserve_called)
    switching_cost(form, units)
    keep_budgets(form, units, power)
    if valid_inequalities:
        cycle_inequalities(form, units, offline)
    form.fleet = as_figures(form, units) if form.commits_once else None
    form.allow_shortcuts()
    grid = Grid(form)
    grid.balance(total(grid.supply(power) - sales, -contracts(form)))
    if "imbalance" in form.system:  # of a back-test
        form.cost("imbalance_cost", form.system.imbalance_price * form.step * form.system.imbalance)


def _warn_of_unsold(system: xr.Dataset) -> None:
    for table, name in (("links", "link_from"), ("interfaces", "interface_max")):
        if name in system:
            warn(f"the table {table} is not used: a seller sells at one price, and has no network")
