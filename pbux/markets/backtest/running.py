"""`pbux.backtest`: its options, and what it refuses."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite
from numbers import Integral, Real
from typing import Any, Literal

import xarray as xr

from pbux.demand import offer
from pbux.errors import InputError, each_warning_once
from pbux.formats import save
from pbux.formats.files import PathLike
from pbux.markets.backtest.days import Forecaster, forecaster, safe_look_ahead, without_gaps
from pbux.markets.backtest.deciding import certain
from pbux.markets.backtest.desk import Desk
from pbux.markets.backtest.journal import journal_of
from pbux.modelling.rules import Rule, as_rules
from pbux.models import Model, Profit, WillingnessToPay
from pbux.models.base import Seller
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.system.dataset import complete
from pbux.system.days import spans_of_days
from pbux.system.keywords import refusing_unknown
from pbux.system.stored_expressions import MONEY, StoredExpression, variables_in
from pbux.workflows.digests import digest_of, digests
from pbux.workflows.formulating import written_rules
from pbux.workflows.results import PARTIAL, provenance
from pbux.workflows.rules_over_time import refuse_across_hours
from pbux.workflows.setting_up import make_options, one_solve, validated
from pbux.workflows.solve import Horizon
from pbux.workflows.walk import Walk

_DECIDING = ("bid", "risk_weight", "risk_level", "acceptance_risk")


@refusing_unknown("an option")
def backtest(
    system: xr.Dataset,
    model: Model,
    *,
    scenarios: int | Forecaster = 10,
    warm_up: int = 14,
    imbalance_price: float | None = None,
    look_ahead: int | None = None,
    rules: Sequence[Rule] = (),
    out: PathLike | None = None,
    solver: Literal["highs", "gurobi"] = Options.solver,
    gap: float = Options.gap,
    time_limit: float | None = Options.time_limit,
    threads: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """What a seller would have earned, had it decided each day without knowing that day's energy_price.

    The result is that of the days after the warm-up, at the real prices. Its `objective` is the profit made,
    and `foresight` a bound on the profit with all prices known.

    Parameters
    ----------
    system
        Its `energy_price` is what happened. All its other data count as known.
    model
        Any seller, or your own model that is built on one.
    scenarios
        So many of the last days are each day's price scenarios. Or a function of the system's earlier steps
        and of the coming ones, which gives a row of prices for each scenario.
    warm_up
        Days that only serve as the past.
    imbalance_price
        In $/MWh, on top of buying or selling at energy_price, where a unit cannot follow its cleared bid.
        By default the model's.
    look_ahead
        Steps beyond the day that each decision sees, with scenarios for them too. By default a day,
        and up to six for slow units and large stores.
    rules
        As for `pbux.solve`. They hold across the days.
    out
        Where to write the result. Finished days are kept beside it, so a run that was stopped goes on.
    solver
        HiGHS comes with pbux. Gurobi needs the extra `gurobi` and a licence.
    gap
        Relative gap of each solve.
    time_limit
        Seconds for each solve.
    threads
        Cores for each solve.
    solver_options
        Options of HiGHS, or parameters of Gurobi.

    Examples
    --------
    >>> from pbux.system.editing import with_hours
    >>> days = with_hours(pbux.load("six-bus"), 48)
    >>> result = pbux.backtest(days, pbux.models.Profit(sales="free"), scenarios=1, warm_up=1)
    >>> round((result.objective / result.foresight).item(), 3)
    1.0
    """
    clock, options = (
        Clock(),
        make_options(
            solver=solver, gap=gap, time_limit=time_limit, threads=threads, solver_options=solver_options
        ),
    )
    with each_warning_once():
        system = _validated(system, model, imbalance_price, look_ahead)
        if imbalance_price is None:
            imbalance_price = getattr(model, "imbalance_price", 0.0)
        elif isinstance(model, Profit):
            model = replace(model, imbalance_price=imbalance_price)
        forecast, days = forecaster(system, scenarios, warm_up), spans_of_days(system)[warm_up:]
        span, longest = slice(days[0].start, days[-1].stop), max(day.stop - day.start for day in days)
        traded, model = _after_warm_up(system, span), model.over(span)
        look_ahead = safe_look_ahead(traded) if look_ahead is None else look_ahead
        horizon = Horizon(traded, certain(model), longest, look_ahead)
        families = _blind_rules(horizon, rules)
        how = {name: value for name, value in model.parameters.items() if name in _DECIDING}
        how |= {"warm_up": warm_up, "look_ahead": look_ahead}
        settings = (digest_of(system), provenance(model, options), how, *digests(horizon, families))
        walk = Walk(traded.drop_vars("energy_price"), model, families)
        with journal_of(out, settings) as journal, one_solve(clock, options, threads or 1):
            own = {family.name for family in horizon.own_part[1] if family.kind == "variable"}
            desk = Desk(walk, system, days, forecast, journal, own | walk.rules.variables, options, clock)
            desk.trade(look_ahead)
            result = desk.settled(imbalance_price)
            how["scenarios"] = getattr(scenarios, "__name__", scenarios)
            result.attrs["backtest"] = json.dumps(how, default=str)
            if out is not None:
                save(result, out)
            if result.status != PARTIAL:
                journal.clear()
    return result


def _validated(
    system: xr.Dataset, model: Model, imbalance_price: float | None, look_ahead: int | None
) -> xr.Dataset:
    if not isinstance(model, Seller):
        raise InputError(
            f"a back-test takes a seller, such as profit or wtp; not {getattr(model, 'name', model)!r}"
        )
    price = 0 if imbalance_price is None else imbalance_price
    if not (isinstance(price, Real) and isfinite(price) and price >= 0):
        raise InputError(f"imbalance_price must be a number, at least 0, not {imbalance_price!r}")
    if not (look_ahead is None or (isinstance(look_ahead, Integral) and look_ahead >= 0)):
        raise InputError(f"look_ahead must be a whole number of steps, at least 0, not {look_ahead!r}")
    system = validated(without_gaps(system), certain(model))
    if "energy_price" not in system:
        raise InputError("a back-test needs energy_price in the table hours")
    if "scenario" in system.dims:
        raise InputError("a back-test takes one series of real prices, and makes its own scenarios")
    return system


def _after_warm_up(system: xr.Dataset, span: slice) -> xr.Dataset:
    """Budgets count from the first day that is traded."""
    traded = complete(system.drop_dims("price_hour", errors="ignore").isel(hour=span))
    if "budget_of" in traded:
        first = int(traded.hour[0])
        if (early := (traded.budget_first_hour < first) | (traded.budget_last_hour < first)).any():
            raise InputError(
                f"budgets, budget {traded.budget.values[early][0]}: it names a step of the warm-up, which "
                f"is not traded; the back-test begins with hour {first}"
            )
    return traded


def _blind_rules(horizon: Horizon, rules: Sequence[Rule]) -> list[StoredExpression]:
    """What the rules write without the real prices. Raises InputError for what cannot hold unseen."""
    system, own = horizon.system, horizon.own_part[1]
    limits = [family for family in own if family.kind not in MONEY]
    on_offer = variables_in([*horizon.written(rules), *limits]) & set(offer.VARIABLES)
    if on_offer and isinstance(horizon.model, WillingnessToPay):
        raise InputError(
            f"a back-test takes no rule on {min(on_offer)}, since the real band may move the offer"
        )
    if own:
        dearer = system.assign(energy_price=1.1 * system.energy_price + 1)
        other = Horizon(dearer, horizon.model, horizon.window or system.sizes["hour"], horizon.look_ahead)
        refuse_across_hours(horizon.model, own, horizon.sample)
        for ours, theirs in zip(own, other.own_part[1], strict=False):
            if ours.kind not in MONEY and not ours.data.equals(theirs.data):
                raise InputError(
                    f"the model {horizon.model.name} reads energy_price in its {ours.kind} {ours.name}, "
                    "which a day that is decided beforehand could not keep; in a back-test only its money may"
                )
    try:
        blind = system.drop_vars("energy_price")
        return written_rules(as_rules(rules), horizon.sample, blind, horizon.model) if rules else []
    except InputError as error:
        raise InputError(
            f"a rule cannot read energy_price in a back-test, since it would know later days: {error}"
        ) from None
