"""A model's parameters, declared once. Flags, help, checks, study keys and archives all read this."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from difflib import get_close_matches
from itertools import takewhile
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

    @property
    def help(self) -> str:
        choices = f" Choices: {', '.join(self.choices)}." if self.choices else ""
        return self.meaning + (f" ({self.unit})" if self.unit else "") + f".{choices}"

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
        others = (["one per hour"] if self.kind == "hourly" else []) + list(self.choices)
        raise ValueError(", or ".join([f"{number} {limits}".strip(), *others]))


def parameter(meaning: str, unit: str = "", default: Any = MISSING, **spec: Any) -> Any:
    """A field of a model's dataclass. It gives the flag, the help, the check and the key in a study.

    Parameters
    ----------
    meaning
        For the help.
    unit
        Such as $/MWh.
    default
        Without one the parameter is needed. None makes it optional, and true or false makes it a flag.
    spec
        The range, as `low`, `high`, `above` and `below`; `choices`; or `kind`, "whole" or "hourly".

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Taxed(pbux.models.Cost):
    ...     tax: float = pbux.authoring.parameter("Tax on output", "$/MWh", 5.0, low=0)
    >>> Taxed().tax
    5.0
    """
    if isinstance(default, bool):
        spec["kind"] = "flag"
    elif "choices" in spec:
        spec.setdefault("kind", "choice")
    return field(default=default, metadata={"spec": Spec(meaning, unit, **spec)})


def specs_of(model: type) -> dict[str, Spec]:
    """A field that only gives a parameter another default keeps the parameter's meaning and range."""
    declared = (each for kind in reversed(model.__mro__) if is_dataclass(kind) for each in fields(kind))
    return {each.name: each.metadata["spec"] for each in declared if "spec" in each.metadata}


def misdeclared(kind: type, base: type) -> Iterator[str]:
    """What keeps a user's class from being a model. The classes from `base` up are pbux's own."""
    if not isinstance(getattr(kind, "name", None), str):
        yield f'the class {kind.__name__} needs a name, as in name = "{kind.__name__.lower()}"'
    specs = specs_of(kind)
    for each in takewhile(lambda each: each is not base, kind.__mro__):
        own = vars(each)
        declared = inspect.get_annotations(each) if "__dataclass_fields__" in own else {}
        for name in own.keys() - declared.keys():
            if name in specs or isinstance(own[name], Field):
                yield f"{each.__name__}.{name} needs a type, in a @dataclass(frozen=True, kw_only=True)"
            elif (
                "formulate" not in own
                and name[0] != "_"
                and get_close_matches(name, ["formulate"], cutoff=0.85)
            ):
                yield f"{each.__name__}.{name} is never called; did you mean formulate?"
    for name in (each.name for each in fields(kind)):
        if name not in specs:
            yield f"{kind.__name__}.{name} must be declared with parameter(meaning, unit, default)"


def documented(model: type) -> None:
    """Put a model's parameters into its docstring, before the examples."""
    entries = "".join(f"{name}\n    {spec.help}\n" for name, spec in specs_of(model).items())
    text, *examples = re.split("^(?=Examples$)", inspect.cleandoc(model.__doc__ or ""), flags=re.MULTILINE)
    model.__doc__ = "".join([f"{text.strip()}\n\nParameters\n----------\n{entries}\n", *examples])
