"""HiGHS behind a small interface that keeps to the clock."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any, Literal, cast

import highspy
import numpy as np
from numpy import ndarray
from scipy import sparse

from pbux.errors import Error
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.solvers.program import Linear, Rows

Status = highspy.HighsModelStatus
Basis = highspy.HighsBasis
THREAD_NAME = "pbux-highs"
# HiGHS does not look up during some of its phases. After this many seconds it is left to end alone.
_PATIENCE = 2.0
_CYCLING = 5  # simplex iterations per row and column. Runs that end have taken up to 2
_DUAL, _PRIMAL = 1, 4  # values of simplex_strategy
# For a few steps from a given basis. Steepest-edge weights would take longer to set up.
DEVEX: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}
# For numerical trouble, in turn. The later ones give up tolerances too fine for the size of the figures.
_COARSE = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
_REMEDIES: tuple[dict[str, Any], ...] = (
    {"presolve": "on", "simplex_strategy": _DUAL},
    {"solver": "ipm"},
    {"presolve": "off"},
    {"presolve": "on", "simplex_strategy": _PRIMAL, **_COARSE},
    {"presolve": "off", "simplex_strategy": _PRIMAL, **_COARSE},
    {"presolve": "on", "simplex_strategy": _DUAL, **dict.fromkeys(_COARSE, 1e-6)},
    {"presolve": "off", "simplex_strategy": _DUAL, **dict.fromkeys(_COARSE, 1e-6)},
)
# On commitment problems these cost more time than they save.
_LEAN = {
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pool_soft_limit": 100,
}


_users_options: ContextVar[Mapping[str, Any]] = ContextVar("solver_options")


@contextmanager
def tuned_by(options: Options) -> Iterator[None]:
    """Each HiGHS of a search, and of the searches within it, gets the user's solver_options."""
    given = options.solver_options if options.solver == "highs" else None
    token = _users_options.set(given or _users_options.get({}))
    try:
        yield
    finally:
        _users_options.reset(token)


@dataclass
class Run:
    status: Literal["done", "stopped", "infeasible", "unbounded"]
    x: ndarray | None = None
    objective: float = inf
    bound: float = -inf
    earlier: list[ndarray] = field(default_factory=list)  # the incumbents that x replaced, the best last


class _LeftRunning:
    """Takes the place of an instance that did not stop in time. A change to that one would crash it."""

    def __getattr__(self, name: str) -> Callable[..., None]:
        return lambda *_: None


class Highs:
    """One HiGHS instance. An LP starts from its last basis when rows, costs or bounds change."""

    def __init__(self, model: Linear, threads: int = 1, **options: Any) -> None:
        self.highs = cast(Any, highspy.Highs())  # its type stubs lag behind it
        self._model, self.mixed = model, bool(model.integer.any())
        own = {"threads": threads, "small_matrix_value": 1e-12, **options}  # which the algorithm rests on
        self.set(**{"output_flag": False, **_LEAN, **_users_options.get({}), **own})
        matrix = model.rows.matrix
        self._check(
            self.highs.passModel(
                *(len(model.cost), len(model.rows), matrix.nnz),
                *(highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, model.constant),
                *(model.cost, model.lower, model.upper, model.rows.lower, model.rows.upper),
                *(_int32(matrix.indptr), _int32(matrix.indices), matrix.data, _int32(model.integer)),
            )
        )

    @staticmethod
    def _check(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise Error("HiGHS refused the model; look for figures of extreme size in the data")

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise Error(f"HiGHS refused the option {name} = {value!r}")

    def add_rows(self, rows: Rows) -> None:
        matrix = rows.matrix
        entries = (_int32(matrix.indptr), _int32(matrix.indices), matrix.data)
        self._check(self.highs.addRows(len(rows), rows.lower, rows.upper, matrix.nnz, *entries))
        self.set(simplex_strategy=_DUAL)

    def add_column(self, cost: float, rows: ndarray, coefficients: ndarray) -> None:
        self._check(self.highs.addCol(cost, 0, inf, len(rows), _int32(rows), coefficients))

    def add_columns(self, cost: ndarray, upper: ndarray, matrix: sparse.csc_array) -> None:
        """From 0 up."""
        entries = (_int32(matrix.indptr), _int32(matrix.indices), matrix.data)
        self._check(self.highs.addCols(len(cost), cost, np.zeros(len(cost)), upper, matrix.nnz, *entries))

    def set_costs(self, columns: ndarray, costs: ndarray) -> None:
        self._check(self.highs.changeColsCost(len(columns), _int32(columns), costs))

    def set_bounds(self, columns: ndarray, lower: ndarray, upper: ndarray) -> None:
        self._check(self.highs.changeColsBounds(len(columns), _int32(columns), lower, upper))
        if len(columns):
            self.set(simplex_strategy=_DUAL)

    def set_row_bounds(self, rows: ndarray, lower: ndarray, upper: ndarray) -> None:
        self._check(self.highs.changeRowsBounds(len(rows), _int32(rows), lower, upper))

    def go_on(self, still_feasible: bool) -> None:
        """After new columns the primal simplex goes on best; after a larger change, a fresh presolve."""
        self.set(simplex_strategy=_PRIMAL if still_feasible else _DUAL)
        if not still_feasible:
            self.highs.clearSolver()

    def basic(self) -> tuple[ndarray, ndarray]:
        """Which columns, and which rows, are in the basis."""
        columns, rows = np.zeros(self.highs.getNumCol(), bool), np.zeros(self.highs.getNumRow(), bool)
        if self.basis().valid:
            variables = self.highs.getBasicVariables()[1]
            columns[variables[variables >= 0]] = rows[-1 - variables[variables < 0]] = True
        return columns, rows

    def start_from(self, x: ndarray, basic: tuple[ndarray, ndarray], is_feasible: bool) -> None:
        """The first basis has these columns and rows, and what `x` leaves off its bounds. HiGHS mends it."""
        model, basis = self._model, Basis()
        basis.col_status = _statuses(x, model.lower, model.upper, basic[0])
        basis.row_status = _statuses(model.rows.matrix @ x, model.rows.lower, model.rows.upper, basic[1])
        self.go_back_to(basis)
        self.set(simplex_strategy=_PRIMAL if is_feasible else _DUAL)

    def write(self, path: Path, columns: list[str], rows: list[str], maximise: bool) -> None:
        """As MPS or LP, by the suffix."""
        lp = self.highs.getLp()
        lp.col_names_, lp.row_names_, lp.model_name_ = columns, rows, "pbux"
        lp.sense_ = highspy.ObjSense.kMaximize if maximise else highspy.ObjSense.kMinimize
        self._check(self.highs.passModel(lp))
        failed = self.highs.writeModel(str(path)) == highspy.HighsStatus.kError
        # HiGHS takes no notice of a full disk, which shows only in the missing last word.
        with path.open("a+b") as file:
            file.seek(max(file.tell() - 10, 0))
            if failed or file.read().split()[-1:] not in ([b"end"], [b"ENDATA"]):
                file.write(bytes(1 << 20))  # the system will say what is wrong
                raise OSError("HiGHS could not write it whole")

    def duals(self) -> ndarray:
        """The objective's change per unit of each row's bound."""
        return np.array(self.highs.getSolution().row_dual)

    def reduced_costs(self) -> ndarray:
        return np.array(self.highs.getSolution().col_dual)

    def basis(self) -> Basis:
        return self.highs.getBasis()

    def go_back_to(self, basis: Basis, new_columns: int = 0) -> None:
        if new_columns:
            shorter, basis = basis, Basis()
            basis.col_status = shorter.col_status + [highspy.HighsBasisStatus.kLower] * new_columns
            basis.row_status = shorter.row_status
        self._check(self.highs.setBasis(basis))

    def solve_lp(self, clock: Clock, cutoff: float = inf) -> Run:
        """The dual simplex method may stop without a solution once its bound is above the `cutoff`."""
        if isinstance(self.highs, _LeftRunning):
            return Run("stopped")
        afresh: dict[str, Any] = {}
        remedies = list(_REMEDIES)
        size = self.highs.getNumRow() + self.highs.getNumCol()
        self.set(simplex_iteration_limit=_CYCLING * (size + 1000), objective_bound=cutoff)
        while True:
            self.set(time_limit=self.highs.getRunTime() + clock.left)
            status = self._run(clock)
            if afresh:
                self.set(solver="choose", presolve="choose")
            if status == Status.kOptimal:
                objective = self.highs.getObjectiveValue()
                return Run("done", np.array(self.highs.getSolution().col_value), objective, objective)
            if status == Status.kTimeLimit:
                return Run("stopped")
            if status == Status.kObjectiveBound:
                return Run("done", objective=self.highs.getObjectiveValue(), bound=cutoff)
            if status == Status.kUnbounded and afresh:  # from an earlier basis it has been wrong
                return Run("unbounded")
            if status == Status.kInfeasible:
                # Presolve has been seen to call feasible rows infeasible, so its word alone is not taken.
                by_presolve = self.highs.getModelPresolveStatus() == highspy.HighsPresolveStatus.kInfeasible
                if not by_presolve or afresh.get("presolve") == "off":
                    return Run("infeasible", bound=inf)
                remedies = [each for each in remedies if each.get("presolve") == "off"]
            if not remedies:
                raise Error(f"HiGHS failed on a linear program: {self.highs.modelStatusToString(status)}")
            self._check(self.highs.passModel(self.highs.getLp()))  # clearSolver would keep the scaling
            self.set(**(afresh := remedies.pop(0)))

    def solve(
        self, clock: Clock, start: ndarray | None = None, enough: Callable[[float, float], bool] | None = None
    ) -> Run:
        """Solve a MIP. `enough` sees the incumbent's objective and the bound, and may end the search."""
        if not self.mixed:
            return self.solve_lp(clock)
        run = Run("stopped")

        def keep(event: Any) -> None:
            run.earlier = [] if run.x is None else [*run.earlier[-3:], run.x]
            run.x, run.objective = (
                np.array(event.data_out.mip_solution),
                event.data_out.objective_function_value,
            )

        def watch(event: Any) -> None:
            run.bound = max(run.bound, event.data_out.mip_dual_bound)
            if (enough is not None and enough(run.objective, run.bound)) or not clock.left:
                event.interrupt()

        self.highs.cbMipImprovingSolution.subscribe(keep)
        self.highs.cbMipInterrupt.subscribe(watch)
        # HiGHS mends a start that is not whole by a smaller MIP, and reports that one's bound as ours.
        if start is not None and (abs(start - start.round())[self._model.integer] <= 1e-10).all():
            self.highs.setSolution(len(start), _int32(np.arange(len(start))), start)
        self.set(time_limit=clock.left)
        status = self._run(clock)
        if status is None:
            return Run("stopped", run.x, run.objective, run.bound, run.earlier)
        self.highs.clearCallbacks()
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            relaxed = Highs(self._model.without_integers()).solve_lp(clock)
            return relaxed if relaxed.x is None else Run("infeasible", bound=inf)
        if status == Status.kInfeasible:
            return Run("infeasible", bound=inf)
        if status not in (Status.kOptimal, Status.kTimeLimit, Status.kInterrupt, Status.kSolutionLimit):
            raise Error(f"HiGHS failed: {self.highs.modelStatusToString(status)}")
        info = self.highs.getInfo()
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            run.x, run.objective = np.array(self.highs.getSolution().col_value), info.objective_function_value
        run.status = "done" if status == Status.kOptimal else "stopped"
        run.bound = info.mip_dual_bound
        return run

    def bound_with(self, column: int, lower: float, upper: float) -> float:
        """The LP's optimum while a column has other bounds, or -inf in any doubt. For `in_own_thread`."""
        self.highs.changeColBounds(column, lower, upper)
        self.highs.run()
        status, objective = self.highs.getModelStatus(), self.highs.getObjectiveValue()
        self.highs.changeColBounds(column, self._model.lower[column], self._model.upper[column])
        return {Status.kOptimal: objective, Status.kInfeasible: inf}.get(status, -inf)

    def in_own_thread(self, work: Callable[[], None]) -> None:
        """Many short runs share one thread, which would take longer to start than each of them."""
        self.set(presolve="off")
        with ThreadPoolExecutor(1, THREAD_NAME) as thread:
            thread.submit(work).result()

    def _run(self, clock: Clock) -> Any:
        """Run in a thread: this one stays free for Ctrl-C, and each run may have its own thread count."""
        highs, ended = self.highs, threading.Event()

        def run() -> None:
            try:
                highs.run()
            finally:
                ended.set()

        worker = threading.Thread(target=run, name=THREAD_NAME)
        worker.start()
        try:
            while clock.left and not ended.wait(0.1):
                pass
        finally:  # also at a second Ctrl-C
            if not ended.is_set():
                self.set(time_limit=0.0)  # the one setting that a run reads as it goes
                self.highs = _LeftRunning()
        if not ended.wait(_PATIENCE):
            return None if self.mixed else Status.kTimeLimit
        worker.join()
        self.highs = highs
        return highs.getModelStatus()


def _statuses(values: ndarray, lower: ndarray, upper: ndarray, basic: ndarray) -> list[Any]:
    above, below = abs(values - lower), abs(upper - values)
    kinds = highspy.HighsBasisStatus
    which = np.where(basic | (np.minimum(above, below) > 1e-6), 0, np.where(above <= below, 1, 2))
    return np.array([kinds.kBasic, kinds.kLower, kinds.kUpper], object)[which].tolist()


def _int32(values: ndarray) -> ndarray:
    return np.asarray(values, dtype=np.int32)
