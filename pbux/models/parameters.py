"""A model's parameters, declared once. Flags, help, checks, study keys and archives all read this."""

from dataclasses import MISSING, dataclass, field
from math import inf, isfinite
from numbers import Real
from typing import Any, Literal

import numpy as np

Hourly = float | tuple[float, ...]


@dataclass(frozen=True)
class Spec:
    meaning: str
    unit: str = ""
    kind: Literal["number", "whole", "hourly", "flag", "choice"] = "number"
    choices: tuple[str, ...] = ()  # a number may have these besides
    low: float = -inf
    high: float = inf
    above: float = -inf
    below: float = inf

    def tidy(self, value: Any) -> Any:
        """The value as it is stored. Raises ValueError with what it should have been."""
        if isinstance(value, str) and value in self.choices:
            return str(value)
        if self.kind == "choice":
            raise ValueError(f"one of {', '.join(self.choices)}")
        if self.kind == "flag":
            if isinstance(value, str) or np.ndim(value) or value not in (True, False):
                raise ValueError("true or false")
            return bool(value)
        if self.kind == "hourly" and np.ndim(value) == 1 and len(value):
            return tuple(self._number(each) for each in np.asarray(value).tolist())
        return self._number(value.item() if hasattr(value, "item") and np.ndim(value) == 0 else value)

    def _number(self, value: Any) -> float:
        usable = isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)
        if usable and self.low <= value <= self.high and self.above < value < self.below:
            if self.kind != "whole":
                return float(value)
            if value == int(value):
                return int(value)
        ends = (("at least", self.low), ("above", self.above), ("at most", self.high), ("below", self.below))
        limits = " and ".join(f"{word} {end:g}" for word, end in ends if isfinite(end))
        number = "a whole number" if self.kind == "whole" else "a number"
        others = ["one per hour"] * (self.kind == "hourly") + list(self.choices)
        raise ValueError(", or ".join([f"{number} {limits}".strip(), *others]))


def parameter(meaning: str, unit: str = "", default: Any = MISSING, **spec: Any) -> Any:
    """A dataclass field with its meaning, unit and range. A default of None makes it optional."""
    if isinstance(default, bool):
        spec["kind"] = "flag"
    elif "choices" in spec:
        spec.setdefault("kind", "choice")
    return field(default=default, metadata={"spec": Spec(meaning, unit, **spec)})
