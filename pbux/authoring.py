"""All that the author of a model needs."""

from pbux.audit.findings import Audit
from pbux.modelling.algebra import Expression, earlier, group_sum, lags, window
from pbux.modelling.formulation import Formulation
from pbux.models.base import Model, Operator, Seller, Stochastic, by_hour
from pbux.models.parameters import Hourly, parameter
from pbux.solvers.terms import Shape

__all__ = [
    "Audit",
    "Expression",
    "Formulation",
    "Hourly",
    "Model",
    "Operator",
    "Seller",
    "Shape",
    "Stochastic",
    "by_hour",
    "earlier",
    "group_sum",
    "lags",
    "parameter",
    "window",
]
