"""The options of a search, and its loggers."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any, Literal

from pbux.errors import InputError

# Records carry `stage`, `objective` and `bound`, for a display to pick up.
progress = logging.getLogger("pbux.progress")
log = logging.getLogger("pbux.search")


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve.

    Parameters
    ----------
    solver
        HiGHS comes with pbux. Gurobi needs the extra `gurobi` and a licence.
    gap
        Relative gap to prove, on the exact objective.
    time_limit
        Seconds after which to stop with the best schedule so far. Default: none.
    threads
        Threads that the solver may use.
    whole
        Hand the whole MIP to the solver at once, undivided and without first searching near its relaxation.
    solver_options
        Options of HiGHS, or parameters of Gurobi.
    """

    solver: Literal["highs", "gurobi"] = "highs"
    gap: float = 1e-4
    time_limit: float | None = None
    threads: int = 1
    whole: bool = False
    solver_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        limit = self.time_limit
        rules = {
            "solver": (self.solver in ("highs", "gurobi"), "highs or gurobi"),
            "gap": (isinstance(self.gap, Real) and 0 <= self.gap < 1, "at least 0 and below 1"),
            "time_limit": (limit is None or (isinstance(limit, Real) and limit > 0), "above 0 seconds"),
            "threads": (isinstance(self.threads, Integral) and 1 <= self.threads <= 1024, "from 1 to 1024"),
            "whole": (self.whole in (True, False), "true or false"),
        }
        if broken := [(name, rule) for name, (holds, rule) in rules.items() if not holds]:
            raise InputError(
                *(f"{name} must be {rule}, not {getattr(self, name)!r}" for name, rule in broken)
            )

    def as_stored(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value or name != "solver_options"}
