"""Lejeune, Dehghanian and Ma, "Profit-based unit commitment models with price-responsive decision-dependent
uncertainty", European Journal of Operational Research 314 (2024)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import xarray as xr

from pbux.demand.curves import CURVES, AcceptanceCurve, OwnCurve
from pbux.demand.offer import FORMULATIONS, VARIABLES, Offer, Pricing
from pbux.modelling.compiled import Values
from pbux.modelling.declarations import Baseline
from pbux.modelling.formulation import Formulation
from pbux.models.base import Seller, by_hour, elastic_share, negative_demand
from pbux.models.inheritance import built_in
from pbux.models.parameters import Hourly, parameter
from pbux.system.dataset import complete, expectation
from pbux.system.stored_expressions import families_of, variables_in
from pbux.system.trips import differs

_OF_OFFER = ("elastic_revenue", "acceptance_risk")  # the parts of the objective that depend on the price


@dataclass(frozen=True, kw_only=True)
class WillingnessToPay(Seller):
    """Maximise expected profit when the elastic demand accepts an offer less often the higher its price.

    `curve` may also be the result of `pbux.fit`, or any object with a method `acceptance(price)`.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("six-bus"), pbux.models.WillingnessToPay(curve="logit"))
    >>> round(result.objective.item())
    149552
    """

    name = "wtp"

    curve: Any = parameter("Acceptance as a function of price", default="logit", choices=tuple(CURVES))
    tau: Hourly | None = parameter(
        "Price sensitivity; unless given 0.0117 (linear), 0.0197 (exponential) or 0.0967 (logit)",
        "MWh/$",
        None,
        kind="hourly",
        above=0,
    )
    nu: Hourly | None = parameter(
        "The logit's log odds at price 0; unless given 4.83", default=None, kind="hourly"
    )
    band: Hourly = parameter(
        "Share of energy_price by which the offer may differ", default=0.15, kind="hourly", low=0, below=1
    )
    elastic_share: Hourly = elastic_share()
    volume: str = parameter(
        "Generate all that is offered, or only what is expected to sell",
        default="offered",
        choices=("offered", "expected"),
    )
    formulation: str = parameter(
        "Decide the acceptance, or the price as in RM2 and RM3, or as in M1 to M3",
        default="concave",
        choices=tuple(FORMULATIONS),
    )
    acceptance_risk: float = parameter("Weight of profit_std squared in the objective", "1/$", 0.0, low=0)

    def __post_init__(self) -> None:
        if (fitted := getattr(self.curve, "fitted", None)) is not None:
            object.__setattr__(self, "curve", fitted["curve"])
            for name in ("tau", "nu"):
                if getattr(self, name) is None:
                    object.__setattr__(self, name, fitted.get(name))
        super().__post_init__()

    def _tidy(self, name: str, spec: Any, value: Any) -> Any:
        own = name == "curve" and callable(getattr(value, "acceptance", None))
        return value if own else spec.tidy(value)

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        if self.nu is not None and self.curve != "logit":
            yield "nu belongs to the logit curve"
        if self.tau is not None and not isinstance(self.curve, str):
            yield "tau belongs to the three published curves"
        if self.formulation == "log" and (
            self.volume == "expected" or self.risk_weight or self.acceptance_risk
        ):
            yield (
                "formulation 'log' is right only while the price separates from the commitment, so it takes "
                "neither volume 'expected' nor a risk_weight or acceptance_risk; use 'concave'"
            )

    def validate(self, system: xr.Dataset) -> Iterator[str]:
        yield from super().validate(system)
        yield from negative_demand(system, self)

    def across_scenarios(self, system: xr.Dataset) -> xr.Dataset:
        """Scenarios that have probabilities are outcomes of one day, with one band, also in a batch."""
        is_one_day = self.is_batch(system) and "probability" in system and bool(system.probability.any())
        if is_one_day and "band_centre" not in system and differs(system.energy_price).any():
            system = complete(system.assign(band_centre=expectation(system, system.energy_price)))
        return super().across_scenarios(system)

    def first_stage(self, result: xr.Dataset, system: xr.Dataset) -> dict[str, xr.DataArray]:
        return super().first_stage(result, system) | {"elastic_price": result.elastic_price}

    def terms(self, result: xr.Dataset) -> dict[str, xr.DataArray]:
        return {"band_centre": (result.band_bottom + result.band_top) / 2}

    def curve_on(self, system: xr.Dataset) -> AcceptanceCurve:
        """The curve, with its parameters as arrays by hour."""
        if not isinstance(self.curve, str):
            return OwnCurve(self.curve)
        curve = CURVES[self.curve]()
        values = {name: getattr(self, name) for name in curve.parameters}
        given = {name: curve.parameters[name] if value is None else value for name, value in values.items()}
        return curve.having(**{name: by_hour(system, value).values for name, value in given.items()})

    @built_in
    def formulate(self, form: Formulation) -> None:
        r"""
        Equations
        ---------
        revenue fixed_revenue : Lejeune (2a)
            The revenue from the inelastic demand, at the market's price.
            h \, \rho_t \, (1 - \delta_t) \, D_t
        """
        system, share = form.system, by_hour(form.system, self.elastic_share)
        offered, fixed = share * system.demand, (1 - share) * system.demand
        centre = form.expected(system.get("band_centre", system.energy_price))
        offer = Offer(form, self.curve_on(system), centre, by_hour(system, self.band))
        pricing = FORMULATIONS[self.formulation](offer, offered, self.volume == "expected")
        form.revenue("fixed_revenue", system.energy_price * fixed * form.step)
        if self.acceptance_risk:
            offer.shun_risk(self.acceptance_risk, pricing, offered)
        form.settings["elastic_price"] = pricing.at
        generated = pricing.acceptance * offered if self.volume == "expected" else offered
        self.deliver(form, generated + fixed)
        self._report_offer(form, offer, pricing, offered)
        self._report_rules(form, offer, pricing, offered)

    def over_windows(self, joined: xr.Dataset) -> dict[str, xr.DataArray]:
        """Where another price would change each window's schedule, V-DDS is unknown."""
        offered = by_hour(joined, self.elastic_share) * joined.demand
        at_stake = joined.rule_price * offered * joined.duration
        by_rule = joined.rule_revenue.sum("hour") - self.acceptance_risk * _variance(
            at_stake, joined.rule_acceptance
        )
        variance = _variance(joined.elastic_price * offered * joined.duration, joined.acceptance)
        if self.is_stochastic(joined):
            by_rule, variance = expectation(joined, by_rule), expectation(joined, variance)
        vdds = joined.parts.where(joined.part.isin(_OF_OFFER)).sum("part") - by_rule
        separates = self.volume == "offered" and not self.risk_weight
        vdds = vdds.where(separates and variables_in(families_of(joined)).isdisjoint(VARIABLES))
        return {"vdds": vdds, "rule_objective": joined.objective - vdds, "profit_std": variance**0.5}

    def _report_offer(self, form: Formulation, offer: Offer, pricing: Pricing, offered: xr.DataArray) -> None:
        def acceptance(value: Values) -> xr.DataArray:
            return offer.acceptance(pricing.price(value))

        def volume(value: Values) -> xr.DataArray:
            return offered * acceptance(value) if self.volume == "expected" else offered

        def spread(value: Values) -> xr.DataArray:
            stake = pricing.price(value) * offered * form.step
            return form.expected(_variance(stake, acceptance(value))) ** 0.5

        form.report("elastic_price", pricing.price, "$/MWh", "Price asked for the elastic demand")
        form.report("acceptance", acceptance, "1", "Probability that the offer is accepted")
        form.report("elastic_volume", volume, "MW", "Elastic demand generated")
        form.report("band_bottom", offer.bottom, "$/MWh", "Lowest price that may be asked")
        form.report("band_top", offer.top, "$/MWh", "Highest price that may be asked")
        form.report(
            "profit_std", spread, "$", "Standard deviation of profit as offers are accepted or declined"
        )

    def _report_rules(self, form: Formulation, offer: Offer, pricing: Pricing, offered: xr.DataArray) -> None:
        """V-DDS (27), against the rules N and T, which take no notice of the curve."""
        rules = {"energy_price": offer.centre, "band_top": offer.top}
        axis = xr.DataArray(list(rules), dims="rule", name="rule")
        price = xr.concat([each.broadcast_like(offer.top) for each in rules.values()], axis).transpose(
            ..., "hour"
        )
        revenue = price * offer.acceptance(price) * offered * form.step
        form.baselines |= {
            name: Baseline(pricing.at(each), only_if=VARIABLES) for name, each in rules.items()
        }

        def profit(value: Values) -> xr.DataArray:
            if value.baselines:
                return -xr.concat([value.baselines[name].loss() for name in rules], axis)
            risk = self.acceptance_risk * _variance(price * offered * form.step, offer.acceptance(price))
            return -value.loss(value.total() - value.total(parts=_OF_OFFER) - revenue.sum("hour") + risk)

        form.report("rule_price", price, "$/MWh", "Price under a pricing policy")
        form.report("rule_acceptance", offer.acceptance(price), "1", "Acceptance under the policy")
        form.report("rule_revenue", revenue, "$", "Expected elastic revenue under the policy")
        form.report("rule_objective", profit, "$", "Objective under the policy")
        form.report(
            "vdds",
            lambda value: -value.loss() - profit(value),
            "$",
            "Value of the decision-dependent solution",
        )


def _variance(stake: xr.DataArray, chance: xr.DataArray) -> xr.DataArray:
    """The variance of revenue when each hour's stake is won or lost on its own."""
    return (stake**2 * chance * (1 - chance)).sum("hour")
