"""Figures of results, each a plotly figure, and the page that shows them."""

from pbux.report.desk import bid_curves, market_price, position, running_profit
from pbux.report.figure_files import save_figure
from pbux.report.headroom import curtailment, reserve_products
from pbux.report.money import objective_parts, offered_price, payments
from pbux.report.network import line_loading, nodal_prices
from pbux.report.outcomes import fitted_curve, sample_outcomes, scenario_objectives, worst_case
from pbux.report.page import write_report
from pbux.report.performance import convergence, performance_profile
from pbux.report.plant import emissions, fuel_burnt
from pbux.report.schedule import (
    commitment,
    decision_rule,
    demand_response,
    dispatch,
    modes,
    shortfall,
    storage_level,
)
from pbux.report.study_table import write_table
from pbux.report.sweeps import scaling, sweep_outcome

__all__ = [
    "bid_curves",
    "commitment",
    "convergence",
    "curtailment",
    "decision_rule",
    "demand_response",
    "dispatch",
    "emissions",
    "fitted_curve",
    "fuel_burnt",
    "line_loading",
    "market_price",
    "modes",
    "nodal_prices",
    "objective_parts",
    "offered_price",
    "payments",
    "performance_profile",
    "position",
    "reserve_products",
    "running_profit",
    "sample_outcomes",
    "save_figure",
    "scaling",
    "scenario_objectives",
    "shortfall",
    "storage_level",
    "sweep_outcome",
    "worst_case",
    "write_report",
    "write_table",
]
