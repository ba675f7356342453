"""`solver_options`: each is one that the solver knows, and one under which its bound still holds."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import highspy
import numpy as np

from pbux.errors import InputError
from pbux.solvers.backends import gurobi
from pbux.system.dataset import nearest

_OURS = "pbux sets it; give the option {} in its place"
_VOIDS = "it would void the bound that the result states"
# Patterns of whole names, of HiGHS and then of Gurobi.
_REFUSED = {
    "mip_(rel|abs)_gap|MIPGap(Abs)?": _OURS.format("gap"),
    "time_limit|TimeLimit": _OURS.format("time_limit"),
    "threads|Threads": _OURS.format("threads"),
    ".*tolerance|objective_(bound|target)|solve_relaxation|infinite_.*|.*_matrix_value|user_.*_scale": _VOIDS,
    "run_crossover|allow_unbounded_or_infeasible|icrash.*|read_.*_file": _VOIDS,
    ".*Tol|Cutoff|Best(Bd|Obj)Stop|Func.*|OptimalityTarget|SolutionTarget|Crossover|PDHG.*": _VOIDS,
    ".*iteration_limit|mip_max_(nodes|stall_nodes|leaves|improving_sols)"
    "|(Node|Iteration|.*Iter|Solution|Work|.*Mem)Limit": (
        "it would stop one solve among the many of a search, which then goes on; give time_limit"
    ),
    "CS.*|Cloud.*|WLS.*|Worker.*|Server.*|.*Server|UserName|LicenseID": "it belongs in the licence file",
}
_EXACT_METHODS = ("choose", "simplex", "ipm", "ipx", "hipo")


def checked_options(solver: str, given: Any) -> dict[str, Any]:
    """With each value in its option's type, so that it may be given as text."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(
            f"solver_options must map names to values, as in {{'random_seed': 1}}; not {given!r:.60}"
        )
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}
    return dict((_of_highs if solver == "highs" else _of_gurobi)(plain))


def names_a_file(name: str) -> bool:
    return bool(re.search("file|^record$", name, re.IGNORECASE))


def _refuse(name: str) -> None:
    for pattern, why in _REFUSED.items():
        if re.fullmatch(pattern, name):
            raise InputError(f"solver_options: {name} is refused, since {why}")


def _of_highs(given: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in given.items():
        if highs.getOptionType(name)[0] == highspy.HighsStatus.kError:
            known = (each for each in dir(highspy.HighsOptions()) if not each.startswith("_"))
            raise InputError(f"solver_options: HiGHS has no option {name!r}{nearest(name, known)}")
        _refuse(name)
        if name == "solver" and value not in _EXACT_METHODS:
            raise InputError(
                f"solver_options: solver must be one of {', '.join(_EXACT_METHODS)}, or {_VOIDS}"
            )
        if names_a_file(name) and not name.endswith("_to_file"):  # setting it would open the file
            yield name, str(value)
            continue
        if highs.setOptionValue(name, str(value).lower()) == highspy.HighsStatus.kError:
            raise InputError(f"solver_options: HiGHS does not take {value!r} for {name}")
        yield name, highs.getOptionValue(name)[1]
        highs.setOptionValue("output_flag", False)


def _of_gurobi(given: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    gp = gurobi.require()
    known = {name.lower(): name for name in dir(gp.GRB.Param) if not name.startswith("_")}
    with gurobi.one_licence() as environment, gp.Model(env=environment()) as model:
        for typed, value in given.items():
            if (name := known.get(typed.lower().replace("_", ""))) is None:
                raise InputError(f"solver_options: Gurobi has no parameter {typed!r}{nearest(typed, known)}")
            _refuse(name)
            _, kind, _, low, high, _ = model.getParamInfo(name)
            try:
                setting = str(value) if kind is str else float(value)
                is_valid = kind is str or (low <= setting <= high and kind(setting) == setting)
            except (TypeError, ValueError):
                is_valid = False
            if not is_valid:
                raise InputError(
                    f"solver_options: Gurobi takes from {low:g} to {high:g} for {name}, not {value!r}"
                )
            yield name, kind(setting)
