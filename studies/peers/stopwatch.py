"""What the runners share. Each is called with a model, a source, a gap and a time limit, and prints JSON."""

import json
import sys
from time import perf_counter

MODEL, SOURCE, GAP, LIMIT = sys.argv[1], sys.argv[2], float(sys.argv[3]), float(sys.argv[4])
_phases: dict[str, float] = {}
_started = perf_counter()


def done(phase: str) -> None:
    _phases[phase] = perf_counter() - _started - sum(_phases.values())


def finish(objective: float, bound: float) -> None:
    done("solve")
    print(json.dumps({"phases": _phases, "objective": objective, "bound": bound}))
