"""The operator's problem."""

from dataclasses import dataclass

from pbux.modelling.formulation import Formulation
from pbux.models.base import Operator
from pbux.models.inheritance import built_in


@dataclass(frozen=True, kw_only=True)
class Cost(Operator):
    """Meet demand and reserve at least cost, within the limits of the network.

    Examples
    --------
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost())
    >>> round(result.objective.item())
    7340
    """

    name = "cost"

    @built_in
    def formulate(self, form: Formulation) -> None:
        grid = self.grid(form)
        self.serve(form, grid, grid.demand)


def cost_model_of(model: Operator) -> Cost:
    """With the same network, reserve and penalties, for one scenario at a time."""
    names = ("network", "security", "reserve_rule", "shed_price", "surplus_price", "reserve_shortfall_price")
    return Cost(**{name: getattr(model, name) for name in names})
