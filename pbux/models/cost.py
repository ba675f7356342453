"""The operator's problem."""

from dataclasses import dataclass

from pbux.modelling.formulation import Formulation
from pbux.models.base import Operator, Stochastic


@dataclass(frozen=True, kw_only=True)
class Cost(Stochastic, Operator):
    """Meet demand and reserve at least cost, within the limits of the network."""

    name = "cost"

    def formulate(self, form: Formulation) -> None:
        grid = self.grid(form)
        self.serve(form, grid, grid.demand)
