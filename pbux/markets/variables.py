"""The variables that pricing and evaluation add to a result, with their units and meaning."""

import xarray as xr

from pbux.system.components import ASSETS
from pbux.system.stored_expressions import families_of, value_name, variables_in
from pbux.workflows.results import labelled

SETTLEMENT = {
    "price": ("$/MWh", "Price of energy"),
    "energy_component": ("$/MWh", "Mean price of the nodes that lines and links join, weighted by demand"),
    "congestion_component": ("$/MWh", "Price less its energy component"),
    "reserve_price": ("$/MWh", "Price of spinning reserve"),
    "product_price": ("$/MWh", "Price of each reserve product, with those that it counts for"),
    "revenue": ("$", "Earned at the prices of energy and reserve"),
    "cost": ("$", "Cost as bid, less users' revenue by unit"),
    "payment": ("$", "Revenue with the scheme's side payments; a market pays revenue and uplift"),
    "uplift": ("$", "Lost opportunity under convex-hull prices, and otherwise make_whole"),
    "make_whole": ("$", "Cost that revenue leaves uncovered"),
    "lost_opportunity": ("$", "Extra profit of the unit's own best schedule at the uniform prices"),
    "commitment_payment": ("$", "Paid for the commitment beyond revenue; negative if it takes back a profit"),
    "commitment_price": ("$", "Price of a commitment decision"),
    **{
        f"{each.prefix}revenue": ("$", f"Earned by the {each.noun}, net of what it buys")
        for each in ASSETS[1:]
    },
    **{
        f"{each.prefix}lost_opportunity": ("$", f"Extra profit of the {each.noun}'s own best schedule")
        for each in ASSETS[1:]
    },
    **{
        f"plant_{name}": ("$", f"Sum of {name} over the plant's modes")
        for name in ("revenue", "cost", "uplift")
    },
    "dual_value": ("$", "Value of the Lagrangian dual at the convex-hull prices"),
    "dual_gap": ("1", "Proven relative distance of dual_value from its optimum"),
    "slack_value": ("$", "Value of the slack in the priced constraints"),
    "p_max_price": ("$/MWh", "Price of the headroom below p_max (sigma)"),
    "p_min_price": ("$/MWh", "Price of the room above p_min (zeta)"),
    "ramp_price": ("$/MWh", "Price of the ramp, start-up and shut-down limits"),
    "own_capacity_price": ("$", "Price of bearing the deviations of the unit's own capacity (beta)"),
    "swing_payment": ("$", "Paid for the headroom that decision rules need"),
    "limit_payment": ("$", "Paid for the unit's other limits"),
    "load_rule_price": ("$", "Price of load_rule"),
    "capacity_rule_price": ("$", "Price of capacity_rule"),
    "priced_load": ("MW", "The worst deviation in load that the prices answer to"),
    "priced_capacity": ("MW", "The worst deviation in capacity that the prices answer to"),
    "intraday_payment": ("$", "Intra-day payment in the worst case"),
    "intraday_bound": ("$", "Most that intra-day payments can total within the sets"),
}
EVALUATION = {
    "price": SETTLEMENT["price"],
    "price_mean": ("$/MWh", "Mean of the price over samples"),
    "price_std": ("$/MWh", "Standard deviation of the price over samples"),
    "price_min": ("$/MWh", "Lowest price of any sample"),
    "price_max": ("$/MWh", "Highest price of any sample"),
    "sample_slope": ("$/MW2h", "Slope in the sample"),
    "welfare": ("$", "Worth of the elastic demand served, less all costs"),
    "sample_shortfall": ("MW", "Spinning reserve not held in the sample"),
    "load_deviation": ("MW", "Realised load less the expected"),
    "capacity_deviation": ("MW", "Realised capacity less the expected"),
    "within_set": ("1", "Whether the realisation lies in the uncertainty sets"),
    "rule_power": ("MW", "Output by the decision rule"),
    "rule_cost": ("$", "Cost of following the decision rule, beyond the day-ahead cost"),
    "redispatch_power": ("MW", "Cheapest output under the same commitment; NaN if there is none"),
    "redispatch_cost": ("$", "Intra-day payment: cost of that output, beyond the day-ahead cost"),
    "intraday_bound": SETTLEMENT["intraday_bound"],
    "sample_objective": ("$", "Objective of the plan in the scenario; infinite if it has no dispatch"),
    "sample_probability": ("1", "Probability of the scenario"),
    "sample_reason": ("1", "Why the plan has no dispatch in the scenario"),
    "sample_shed": ("MWh", "Load shed in the scenario"),
    "sample_mean": ("$", "Mean of sample_objective"),
    "sample_std": ("$", "Standard deviation of sample_objective"),
    "sample_mean_low": ("$", "Lower end of the 95% confidence interval of that mean"),
    "sample_mean_high": ("$", "Upper end of that interval"),
}
STOCHASTIC_VALUE = {
    "vss": ("$", "Value of the stochastic solution"),
    "vss_low": ("$", "Its lower bound"),
    "vss_high": ("$", "Its upper bound"),
    "evpi": ("$", "Expected value of perfect information"),
    "evpi_low": ("$", "Its lower bound"),
    "evpi_high": ("$", "Its upper bound"),
    "wait_and_see": ("$", "Objective if each scenario were known before the commitment"),
    "mean_plan_objective": ("$", "Objective of the plan for the mean scenario, over all scenarios"),
}
TAKING_PROFIT_BACK = ("marginal", "adaptive")  # the schemes whose `payment` only equals cost
_STEMS = ("scheme", "evaluation")


def attach(
    result: xr.Dataset, found: xr.Dataset, meanings: dict[str, tuple[str, str]], **attrs: str
) -> xr.Dataset:
    """The result with what was found, in place of any earlier settlement or evaluation."""
    stale = [*SETTLEMENT, *EVALUATION, "sample", "decision", "scheme"]
    if "unit_margin" in result:  # a seller's accounts stay
        stale = [name for name in stale if not name.endswith("_revenue")]
    users = {name: value_name(name) for name in variables_in(families_of(result)) if name in stale}
    users = {name: new for name, new in users.items() if name in result and new not in result}
    kept = result.rename_vars(users).drop_vars(stale, errors="ignore")
    kept.attrs = {key: value for key, value in result.attrs.items() if key not in _STEMS} | attrs
    return kept.assign(
        {name: labelled(array, *meanings[str(name)]) for name, array in found.data_vars.items()}
    )
