"""The linopy model that pbux builds, and hands to the user as `problem.model`."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any

import linopy
from linopy import constraints, expressions, semantics, variables

from pbux.errors import InputError
from pbux.modelling import aligned
from pbux.system.dataset import nearest

_EXPORTS = ("solve", "to_file", "to_gurobipy", "to_highspy", "to_mosek", "to_cupdlpx", "to_xpress")
_OPERATORS = ("add", "sub", "mul", "div", "truediv", "matmul", "pow", "neg", "le", "ge", "eq", "getitem")


_on_ours: ContextVar[bool] = ContextVar("whether linopy is at work on a model of pbux", default=False)


@contextmanager
def strictly() -> Iterator[None]:
    """linopy's `v1` semantics, which raise where the default would drop or change a row."""
    token = _on_ours.set(True)
    try:
        with linopy.options as settings:
            settings.set_value(semantics="v1")
            yield
    finally:
        _on_ours.reset(token)


class _NoSuchVariable(InputError, KeyError):
    pass


class LinopyModel(linopy.Model):
    """`left_out` names what pbux keeps beside the linear rows, and linopy alone would leave out."""

    __slots__ = ("hints", "left_out", "shared")

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.left_out: list[str] = []
        self.hints: dict[str, str] = {}  # where to find a variable that this model does not have
        self.shared: dict[str, Any] = {}  # by variable: the entries that are one column in all scenarios

    def add_rows(self, rows: Any, name: str, where: Any) -> None:
        if aligned.added(self, rows, name, where) is None:
            self.add_constraints(rows, name=name, mask=where)

    def add_columns(self, name: str, lower: Any, upper: Any, mask: Any = None, binary: bool = False) -> Any:
        added = aligned.variable_added(self, name, lower, upper, mask, binary)
        return (
            self.add_variables(lower, upper, name=name, mask=mask, binary=binary) if added is None else added
        )

    def __getitem__(self, name: str) -> linopy.Variable:
        if isinstance(name, str) and name not in self.variables:
            hint = f"; {self.hints[name]}" if name in self.hints else nearest(name, self.variables)
            raise _NoSuchVariable(
                f"the model has no variable {name!r}, but {', '.join(self.variables)}{hint}"
            )
        return self.variables[name]


def _has_no_truth(rows: Any) -> bool:
    """Python would keep only the second half of `low <= x <= high`."""
    if isinstance(rows.model, LinopyModel) and not rows.is_assigned:
        raise InputError(
            "a comparison of variables is a row, and neither true nor false; give `low <= x` and `x <= high` "
            "as two rows, and do not use it with `and`, `or`, `if`, `min` or `max`"
        )
    return True


def _conflict_unless_ours(*arguments: Any, **settings: Any) -> Any:
    """`v1` refuses `on.sel(unit="a") + on.sel(unit="b")` for the labels left by `sel`, which no row needs."""
    return None if _on_ours.get() else _conflict(*arguments, **settings)


constraints.ConstraintBase.__bool__ = _has_no_truth  # type: ignore[attr-defined]
_conflict, semantics.conflicting_aux_coord = semantics.conflicting_aux_coord, _conflict_unless_ours


def _or_else(short_way: Callable[..., Any], method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(self: Any, *arguments: Any, **settings: Any) -> Any:
        is_ours = _on_ours.get() and isinstance(self.model, LinopyModel)
        found = short_way(self, *arguments, **settings) if is_ours else None
        return method(self, *arguments, **settings) if found is None else found

    return call


for (_kind, _name), _short_way in aligned.SHORT_WAYS.items():
    setattr(_kind, _name, _or_else(_short_way, getattr(_kind, _name)))


def _only_if_whole(name: str) -> Callable[..., Any]:
    @wraps(method := getattr(linopy.Model, name))
    def checked(model: LinopyModel, *arguments: Any, **settings: Any) -> Any:
        if model.left_out:
            raise InputError(
                f"problem.model.{name}() would give another problem, without {' and '.join(model.left_out)}; "
                "call problem.solve() or problem.export(path)"
            )
        return method(model, *arguments, **settings)

    return checked


for _name in filter(lambda name: hasattr(linopy.Model, name), _EXPORTS):
    setattr(LinopyModel, _name, _only_if_whole(_name))


@cache
def keep_strict_in_users_hands() -> None:
    """Make arithmetic on pbux's models strict wherever it is written, and leave all other models as they are.

    linopy has one setting for the whole process, which PyPSA may be using. So its methods get a wrapper
    that switches the setting for the length of a call, if the object belongs to one of pbux's models.
    """
    special = {f"__{side}{name}__" for name in _OPERATORS for side in ("", "r")}
    kinds = [variables.Variable, constraints.ConstraintBase, constraints.Constraint, linopy.Model]
    kinds += [expressions.BaseExpression, expressions.LinearExpression]
    kinds += [expressions.LinearExpressionGroupby, expressions.LinearExpressionRolling]
    for kind in kinds:
        for name, method in list(vars(kind).items()):
            if inspect.isfunction(method) and (name in special or not name.startswith("_")):
                setattr(kind, name, _strict_on_ours(method))


def _strict_on_ours(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(self: Any, *arguments: Any, **settings: Any) -> Any:
        model = self if isinstance(self, linopy.Model) else getattr(self, "model", None)
        if not isinstance(model, LinopyModel) or _on_ours.get():
            return method(self, *arguments, **settings)
        with strictly():
            return method(self, *arguments, **settings)

    return call
