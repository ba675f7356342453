"""The models. One that is named here has a command, and a name in study files."""

from pbux.models.adaptive import AdaptiveRobust
from pbux.models.base import Model, Operator, Seller, Stochastic
from pbux.models.cost import Cost
from pbux.models.elastic import ElasticDemand
from pbux.models.parameters import documented
from pbux.models.profit import Profit
from pbux.models.response import DemandResponse
from pbux.models.robust import RobustResponse
from pbux.models.wtp import WillingnessToPay

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        Cost,
        Profit,
        WillingnessToPay,
        ElasticDemand,
        DemandResponse,
        RobustResponse,
        AdaptiveRobust,
    )
}
for _kind in (*MODELS.values(), Model, Operator, Seller, Stochastic):
    documented(_kind)

__all__ = [
    "MODELS",
    "AdaptiveRobust",
    "Cost",
    "DemandResponse",
    "ElasticDemand",
    "Model",
    "Profit",
    "RobustResponse",
    "WillingnessToPay",
]
