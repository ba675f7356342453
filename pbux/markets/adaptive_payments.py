"""The day-ahead payments of Bertsimas and Koulouras (section III and Table I), from the duals alone.

A unit is paid `mu u + (rho - beta) x`, plus `sigma` and `zeta` for the room that its rule needs below p_max
and above p_min. Over several hours, the room within its ramps is paid in the same way.
"""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.decision_rules import UNIT_VARIABLES
from pbux.errors import first_few, warn
from pbux.markets.schedule import Schedule
from pbux.modelling.balls import DUAL_ORDER
from pbux.models import AdaptiveRobust
from pbux.models.base import by_hour
from pbux.solvers.approximation.dispatch import Dispatch
from pbux.solvers.program import NOBODY
from pbux.system.modes import pooled

# The rows that a unit's swing has to fit into, by the name of their price.
_ROOM = {
    "p_max_price": ("capacity",),
    "p_min_price": ("min_output",),
    "ramp_price": (
        *("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "ramp_to_stop"),
        *("plant_ramp_up", "plant_ramp_down"),
    ),
}
_ON_OWN_CAPACITY = ("capacity_margin_above", "capacity_margin_below")


def day_ahead_payments(
    schedule: Schedule, dispatch: Dispatch, revenue: xr.DataArray, bid: xr.DataArray, rho: xr.DataArray
) -> dict[str, xr.DataArray]:
    """The duals of `dispatch` are 0 on the rows that a fixed commitment makes constant."""
    result, program = schedule.result, schedule.program
    room = {name: _room_price(schedule, dispatch, families) for name, families in _ROOM.items()}
    for_room = (
        room["p_max_price"] * _claimed(schedule) + (room["p_min_price"] + room["ramp_price"]) * result.swing
    )
    swing_payment = (for_room * result.duration).sum("hour")

    own_rows = schedule.row_owner != NOBODY
    own_rows[schedule.rows_of(_ON_OWN_CAPACITY)] = False
    reduced = program.cost - _worth(schedule, dispatch, own_rows) - schedule.column_prices(dispatch)
    beta = rho.sel(decision="on", drop=True) - schedule.of("on", reduced)
    decided = (
        rho.sel(decision=name, drop=True) * schedule.of(name, schedule.x) for name in schedule.decisions
    )
    for_commitment = (sum(decided) - beta * result.on).sum("hour")

    limit_payment = _for_other_limits(schedule, dispatch, reduced, bid)
    payment = revenue + for_commitment + swing_payment + limit_payment
    _warn_unless_as_bid(*(pooled(result, each) for each in (payment, bid)))
    return room | {
        "own_capacity_price": beta,
        "swing_payment": swing_payment,
        "limit_payment": limit_payment,
        "payment": payment,
        "commitment_payment": payment - revenue,
    }


def _room_rows(schedule: Schedule, families: Iterable[str]) -> ndarray:
    """A user's rule may have the name of a family that this system does not need."""
    return np.setdiff1d(schedule.rows_of(families), schedule.users_rows)


def _worth(schedule: Schedule, dispatch: Dispatch, rows: ndarray) -> ndarray:
    """What some rows pay for one more of each column."""
    return schedule.program.rows.matrix[rows].T @ dispatch.duals[rows]


def _room_price(schedule: Schedule, dispatch: Dispatch, families: Iterable[str]) -> xr.DataArray:
    """A swing takes up a row's room whichever way output enters the row."""
    rows = _room_rows(schedule, families)
    prices = abs(schedule.program.rows.matrix[rows]).T @ abs(dispatch.duals[rows])
    outputs = {"power", "power_while_on"} & set(schedule.compiled.form.model.variables)
    return sum((schedule.of(name, prices) for name in outputs), xr.DataArray(0)) / schedule.compiled.form.step


def _claimed(schedule: Schedule) -> xr.DataArray:
    """The swing of output less capacity: `Gamma ||V|| + Delta ||x e - Z||`."""
    result, model = schedule.result, schedule.model
    if "capacity_rule" not in result:
        return result.swing
    assert isinstance(model, AdaptiveRobust)
    rule, own = result.capacity_rule, result.on * (result.unit == result.source_unit)
    alone, relative = (
        each.reduce(np.linalg.norm, "source_unit", ord=DUAL_ORDER[model.norm]) for each in (rule, own - rule)
    )
    return result.swing + by_hour(result, model.capacity_radius) * (relative - alone)


def _for_other_limits(
    schedule: Schedule, dispatch: Dispatch, reduced: ndarray, bid: xr.DataArray
) -> xr.DataArray:
    """What the paper's units lack, such as an initial output, start-up tiers, a budget or a user's rule."""
    program, x = schedule.program, schedule.x
    room = _room_rows(schedule, chain(*_ROOM.values()))
    sides = np.where(np.isfinite(program.rows.upper), program.rows.upper, program.rows.lower)[room]
    constants = np.bincount(
        program.row_unit[room], dispatch.duals[room] * sides, schedule.result.sizes["unit"]
    )

    others = schedule.row_owner != NOBODY
    others[np.r_[room, schedule.rows_of(_ON_OWN_CAPACITY)]] = False
    unpaid = schedule.column_prices(dispatch) - schedule.column_prices(dispatch, without=schedule.users_rows)
    at_bounds = np.where(schedule.among(schedule.decisions), 0, reduced)
    prices = _worth(schedule, dispatch, others) + unpaid + at_bounds
    day_ahead = np.where(schedule.among(UNIT_VARIABLES), 0, x)
    worth, money = (schedule.by_member(each * day_ahead)["unit"].values for each in (prices, program.cost))
    not_bid = money - bid  # a user's money may be no part of the bid
    return constants + worth - not_bid


def _warn_unless_as_bid(payment: xr.DataArray, bid: xr.DataArray) -> None:
    if (differs := abs(payment - bid) > 0.01 + 1e-5 * abs(bid)).any():
        warn(
            f"the payment of {first_few(bid.unit.values[differs])} differs from its bid, since the "
            "dispatch is not the best for its commitment over the whole horizon"
        )
