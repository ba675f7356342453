"""The Gurobi route: the linear rows as they are, and the terms in Gurobi's own forms."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from math import inf
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.errors import Error, InputError
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.relaxation import Relaxation, is_native
from pbux.solvers.backends.highs import Run
from pbux.solvers.options import Options
from pbux.solvers.program import Linear
from pbux.solvers.terms import SQUARE, Affine, Curve, Product


def require() -> Any:
    try:
        import gurobipy
    except ImportError:
        raise InputError(
            "solver 'gurobi' needs the package gurobipy: run `pip install gurobipy`, or use solver 'highs'"
        ) from None
    return gurobipy


_environment: ContextVar[Callable[[], Any] | None] = ContextVar("Gurobi environment", default=None)


@contextmanager
def one_licence() -> Iterator[Callable[[], Any]]:
    """Within this, all MIPs share one environment, and so one licence. It is checked out on first use."""
    if (outer := _environment.get()) is not None:
        yield outer
        return
    with ExitStack() as stack:
        environment = cache(lambda: stack.enter_context(require().Env(params={"OutputFlag": 0})))
        stack.callback(_environment.reset, _environment.set(environment))
        yield environment


def solve(
    relaxation: Relaxation, gap: float, options: Options, clock: Clock, enough: Callable[[float, float], bool]
) -> Run:
    gp = require()
    try:
        with one_licence() as environment, gp.Model(env=environment()) as model:
            own = {"MIPGap": gap, "Threads": options.threads, "FeasibilityTol": 1e-7}
            for name, value in (own | dict(options.solver_options or {})).items():
                model.setParam(name, value)
            columns = _build(gp, model, relaxation)
            model.Params.TimeLimit = clock.left

            asked_to_stop = False

            def watch(_: Any, where: int) -> None:
                nonlocal asked_to_stop
                codes = gp.GRB.Callback
                if not clock.left or (
                    where == codes.MIP
                    and enough(model.cbGet(codes.MIP_OBJBST), model.cbGet(codes.MIP_OBJBND))
                ):
                    asked_to_stop = True
                    model.terminate()

            model.optimize(watch)
            if model.Status == gp.GRB.INF_OR_UNBD:
                model.Params.DualReductions = 0  # now it can tell which
                model.optimize(watch)
            if model.Status == gp.GRB.INTERRUPTED and not asked_to_stop:
                clock.interrupt()  # Gurobi takes Ctrl-C for itself while it runs
            return _outcome(gp.GRB, model, columns)
    except gp.GurobiError as error:
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise InputError(
                "the model is too large for Gurobi's free licence, which takes 2000 variables and rows, or "
                "200 variables once a term is nonlinear: use solver 'highs', fewer hours, or a full licence"
            ) from None
        if error.errno == gp.GRB.Error.NO_LICENSE:
            raise InputError(
                f"Gurobi has no usable licence ({error}): renew it, or use solver 'highs'"
            ) from None
        raise Error(f"Gurobi failed: {error}") from error


def _build(gp: Any, model: Any, relaxation: Relaxation) -> list[Any]:
    """Each column as a Gurobi variable, or as a number where none is needed: the free licence counts them."""
    program, linear = relaxation.program, relaxation.linear()
    curves = [curve for curve in program.each(Curve) if is_native(curve)]
    in_objective = np.zeros(len(linear.cost), bool)
    for curve in curves:
        in_objective[curve.value] = curve.shape is SQUARE and not curve.cone
    in_objective[linear.rows.matrix.indices] = False
    free = (linear.lower != linear.upper) & ~in_objective
    for curve in curves:
        free[curve.argument.columns[:, 0]] |= curve.shape is not SQUARE
    numbers = np.where(free | in_objective, 0, linear.lower)
    kinds = np.where(linear.integer[free], "I", "C")
    variables = model.addMVar(int(free.sum()), lb=linear.lower[free], ub=linear.upper[free], vtype=kinds)
    _add_rows(model, variables, linear, free, numbers)
    columns = numbers.astype(object)
    columns[free] = variables.tolist()
    objective = gp.QuadExpr(gp.LinExpr(linear.cost[free].tolist(), variables.tolist()))
    objective += linear.constant + float(linear.cost @ numbers)

    def expression(affine: Affine, i: int) -> Any:
        pairs = zip(affine.coefficients[i].tolist(), columns[affine.columns[i]], strict=True)
        return gp.quicksum(factor * column for factor, column in pairs if factor) + float(affine.constant[i])

    for curve in curves:
        for i, value in enumerate(curve.value):
            parameters = {name: float(values[i]) for name, values in curve.parameters.items()}
            if curve.shape.native is not None:
                point = columns[curve.argument.columns[i, 0]]
                model.addConstr(columns[value] == curve.shape.native(point, gp.nlfunc, **parameters))
                continue
            square = parameters["weight"] * expression(curve.argument, i) * expression(curve.argument, i)
            if in_objective[value]:
                objective += float(linear.cost[value]) * square
            else:
                model.addQConstr(square <= columns[value] * (expression(curve.scale, i) if curve.cone else 1))
    for product in program.each(Product):
        for value, first, second in zip(product.value, product.first, product.second, strict=True):
            model.addQConstr(gp.QuadExpr(columns[first] * columns[second]) >= columns[value])
    model.setObjective(objective)
    return list(columns[: program.width])


def _add_rows(model: Any, variables: Any, linear: Linear, free: ndarray, numbers: ndarray) -> None:
    rows = linear.rows
    matrix, taken = rows.matrix[:, free], rows.matrix @ numbers
    needed = (np.diff(matrix.indptr) > 0) | (rows.excess(numbers) > 1e-9)
    equal = rows.lower == rows.upper
    for sense, side, which in (
        ("=", rows.lower, equal),
        (">", rows.lower, ~equal),
        ("<", rows.upper, ~equal),
    ):
        if (keep := which & needed & np.isfinite(side)).any():
            model.addMConstr(matrix[keep], variables, sense, (side - taken)[keep])


def _outcome(codes: Any, model: Any, columns: list[Any]) -> Run:
    if model.Status == codes.UNBOUNDED:
        return Run("unbounded")
    if model.Status in (codes.INFEASIBLE, codes.INF_OR_UNBD):
        return Run("infeasible", bound=inf)
    if model.Status not in (codes.OPTIMAL, codes.TIME_LIMIT, codes.INTERRUPTED, codes.SUBOPTIMAL):
        raise Error(f"Gurobi failed with status {model.Status}")
    run = Run("done" if model.Status == codes.OPTIMAL else "stopped")
    if model.SolCount:
        run.x, run.objective = np.array([getattr(column, "X", column) for column in columns]), model.ObjVal
    if model.IsMIP:
        run.bound = model.ObjBound
    elif run.status == "done":
        run.bound = run.objective
    return run
