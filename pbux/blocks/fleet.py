"""The units as an operator and as a seller sees them, put together from the blocks."""

import xarray as xr

from pbux.blocks.budgets import keep_budgets
from pbux.blocks.commitment import commitment, cycle_inequalities
from pbux.blocks.contracts import contracts
from pbux.blocks.deviations import lose_capacity
from pbux.blocks.grid import Grid
from pbux.blocks.output import Loading, output_limits, power_variable
from pbux.blocks.reserve_markets import operator_reserve, sold_reserve
from pbux.blocks.reserves import reserves
from pbux.blocks.running_cost import running_cost
from pbux.blocks.single_unit import as_figures
from pbux.blocks.startup_cost import switching_cost
from pbux.blocks.trajectories import output_while_on
from pbux.errors import warn
from pbux.modelling.algebra import Expression, total
from pbux.modelling.formulation import Formulation


def operator_fleet(
    form: Formulation, n_minus_one: bool, shortfall_price: float | None, worst_case: bool = False
) -> Expression:
    """Units that burn fuel for output alone. Returns their output."""
    units, power = commitment(form), power_variable(form)
    running = output_while_on(form, power, units.start, units.stop)
    output_limits(form, units, Loading(running, running, held := reserves(form, units)))
    if worst_case:
        lose_capacity(form, power, held)
    running_cost(form, units, running, load_is_output=True)
    switching_cost(form, units)
    keep_budgets(form, units, power)
    operator_reserve(form, power, n_minus_one, shortfall_price)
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
    units, power = commitment(form), power_variable(form)
    running = output_while_on(form, power, units.start, units.stop)
    held = reserves(form, units, with_nonspin=True)
    sold_reserve(form, reserve_ratio, reserve_called)
    output_limits(form, units, Loading(running, running, held))
    spin, nonspin, online = (form.model[name] for name in ("spin", "nonspin", "nonspin_online"))
    form.reserve_called = reserve_called
    load = running + reserve_called * (spin + online) if reserve_called else running
    running_cost(form, units, load, load_is_output=not reserve_called)
    switching_cost(form, units)
    keep_budgets(form, units, power)
    if valid_inequalities:
        cycle_inequalities(form, units, nonspin - online)
    form.fleet = as_figures(form)
    form.allow_shortcuts()
    grid = Grid(form)
    grid.balance(total(grid.supply(power) - sales, -contracts(form)))
    if "imbalance" in form.system:  # of a back-test
        form.cost("imbalance_cost", form.system.imbalance_price * form.step * form.system.imbalance)


def _warn_of_unsold(system: xr.Dataset) -> None:
    for table, name in (("links", "link_from"), ("interfaces", "interface_max")):
        if name in system:
            warn(f"the table {table} is not used: a seller sells at one price, and has no network")
