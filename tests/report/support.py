"""What the tests of the report share."""

import pytest

NAMES = ["</script><b>x", "01", "1", "%{x} $a$ &amp; <br>"]
_SEARCH = "Incumbent and bound against time"
_COMMON = {"Dispatch", "Commitment", "Parts of the objective"}
_OFFER, _SCENARIOS = "Offered price and acceptance", "Objective by scenario"
_RESPONSE, _SAMPLES = "Demand before and after response", "Outcomes out of sample"
_SELLER = _COMMON | {"Position"}
_STRESSED = _COMMON | {"Shortfall and surplus", "Storage", "Loaded lines"}
FIGURES = {
    "cost": _STRESSED,
    "profit": _SELLER | {"Market price"},
    "wtp": _SELLER | {_OFFER},
    "elastic": _SELLER | {_OFFER},
    "response": _COMMON | {_RESPONSE},
    "robust": _COMMON | {_RESPONSE, "Prices", _SAMPLES},
    "adaptive": _COMMON | {"Who follows a deviation in load", "Prices", _SAMPLES},
    "settled": _STRESSED | {"Prices", "Payments by scheme"},
    "batch": _COMMON | {_SCENARIOS},
    "stochastic": _SELLER | {_OFFER, _SCENARIOS},
    "rolling": _COMMON,
    "sweep": {f"{name} against demand_scale" for name in ("Objective", "Time", "Total shed")} | {_SEARCH},
    "tree": {
        *("Objective against copies", "Objective against demand_scale"),
        *("Time against copies", "Time and memory against size", _SEARCH),
    },
    "large": _SELLER | {_OFFER},
    "year": _COMMON | {_SCENARIOS},
}


def kinds(*quick):
    """Every kind of result, with all but the `quick` ones marked slow."""
    return [kind if kind in quick else pytest.param(kind, marks=pytest.mark.slow) for kind in FIGURES]
