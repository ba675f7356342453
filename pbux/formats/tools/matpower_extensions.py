"""DC lines and zonal reserves, which MATPOWER uses after toggle_dcline and toggle_reserves."""

import numpy as np
import pandas as pd

from pbux.errors import InputError
from pbux.formats.tools.matlab import CaseFile
from pbux.formats.tools.matpower_matrices import POLYNOMIAL, cost_values, has, matrix

RESERVES = tuple(f"reserves.{name}" for name in ("zones", "req", "cost", "qty"))


def links(case: CaseFile, dcline: pd.DataFrame) -> pd.DataFrame:
    """The table links. The caller adds the fixed loss, LOSS0, as a load at the receiving bus."""
    cost = pd.Series([_linear_cost(case, row) for row in dcline.index], dcline.index, dtype=float)
    if (unsupported := (dcline.p_min < 0) & ((dcline.loss != 0) | (cost != 0))).any():
        raise InputError(
            f"{case.path}, dcline, row {unsupported.idxmax()}: below a flow of 0, MATPOWER turns LOSS1 and "
            "the cost into gains; pbux cannot represent that, so give each direction a row"
        )
    ends = {"link": dcline.index, "from_node": dcline.start, "to_node": dcline.end}
    # A negative limit is one on the flow at the far end, which is less by LOSS0.
    low, high = (limit + dcline.fixed_loss * (limit < 0) for limit in (dcline.p_min, dcline.p_max))
    limits = {"flow_min": low, "flow_max": high.replace(np.inf, np.nan)}
    return pd.DataFrame({**ends, **limits, "efficiency": 1 - dcline.loss, "cost": cost})


def _linear_cost(case: CaseFile, row: int) -> float:
    if not has(case, "dclinecost"):
        return 0.0
    costs, place = matrix(case, "dclinecost"), f"{case.path}, dclinecost, row {row}"
    if len(costs) != len(case.matrix("dcline")):
        raise InputError(f"{case.path}: dclinecost needs one row for each of dcline")
    terms = np.r_[0, 0, cost_values(costs[row - 1], place)]
    if terms.any() and (costs[row - 1, 0] != POLYNOMIAL or terms[:-2].any() or terms[-1]):
        raise InputError(f"{place}: pbux takes only a cost in proportion to the flow")
    return float(terms[-2])


def reserves(case: CaseFile, gen: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each zone becomes a reserve product.

    A unit holds the product of its innermost zone, which also counts for the zones that enclose that one.
    """
    if not any(has(case, name) for name in RESERVES):
        return {}
    zones, count = case.matrix("reserves.zones"), len(case.matrix("gen"))
    required = case.matrix("reserves.req").ravel()
    if zones.shape != (len(required), count) or not np.isin(zones, (0, 1)).all() or np.isnan(required).any():
        raise InputError(f"{case.path}: reserves.zones needs a 0 or 1 for each row of gen and entry of req")
    cost, max_reserve = (
        _by_unit(case, name, zones.sum(axis=0) > 0)[gen.index - 1] for name in ("cost", "qty")
    )
    max_reserve = np.minimum(max_reserve, gen.ramp_10.replace(0, np.inf))
    zones = zones[:, gen.index - 1] > 0
    names = np.array([f"zone {row}" for row in range(1, len(zones) + 1)], object)
    by_size, parent_zone = np.argsort(zones.sum(axis=1), kind="stable"), np.full(len(zones), "", object)
    for at, zone in enumerate(by_size):
        larger_zones = by_size[:at:-1]  # the largest first, so that the smallest enclosing one is the parent
        for other in (other for other in larger_zones if (zones[zone] & zones[other]).any()):
            if (zones[zone] & ~zones[other]).any():
                raise InputError(
                    f"{case.path}, reserves.zones: {names[zone]} and {names[other]} overlap in part; pbux "
                    "can represent only zones that lie apart or within each other"
                )
            parent_zone[zone] = names[other]
    innermost_zone = by_size[zones[by_size].argmax(axis=0)]  # by unit
    is_own = zones & (np.arange(len(zones))[:, None] == innermost_zone)
    pairs = pd.MultiIndex.from_product([names, [f"G{row}" for row in gen.index]], names=["product", "unit"])
    offers = {
        "max": np.where(is_own, max_reserve.replace(np.inf, np.nan), 0),
        "cost": np.where(is_own, cost, 0),
    }
    frames = {
        "reserves": pd.DataFrame({"product": names, "requirement": required, "counts_for": parent_zone}),
        "reserve_units": pairs.to_frame(index=False).assign(
            **{name: v.ravel() for name, v in offers.items()}
        ),
    }
    return {name: frame.set_axis(frame.index + 1) for name, frame in frames.items()}


def _by_unit(case: CaseFile, name: str, in_a_zone: np.ndarray) -> np.ndarray:
    """MATPOWER takes one figure for each unit, or for each that is in a zone."""
    if name == "qty" and not has(case, "reserves.qty"):
        return np.full(len(in_a_zone), np.inf)
    given, values = case.matrix(f"reserves.{name}").ravel(), np.zeros(len(in_a_zone))
    if len(given) not in (len(values), in_a_zone.sum()) or np.isnan(given).any():
        raise InputError(f"{case.path}: reserves.{name} needs a number for each unit, or each in a zone")
    values[slice(None) if len(given) == len(values) else in_a_zone] = given
    return values
