"""The archive of a sweep together with the points that an earlier run left in the same file."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pbux.batch.archive import Point, make_archive
from pbux.formats.points import Archive, as_result, points, record, swept

Place = frozenset[tuple[str, Any]]  # a point's label along each swept dimension


def placed(archive: Archive, known_as: Mapping[str, str]) -> dict[Place, Point]:
    """An archive's points. Those that are `known_as` points of the present sweep have their fingerprints."""
    found = {}
    for labels, point in points(archive):
        stored = record(point)["fingerprint"]
        found[frozenset(labels.items())] = Point(known_as.get(stored, stored), as_result(point))
    return found


def merged(new: Archive, earlier: Archive, known_as: Mapping[str, str]) -> Archive | None:
    """One archive that loses no point, unless a new one has its labels. None if they make no one grid."""
    old_points, new_points = placed(earlier, known_as), placed(new, known_as)
    latest = {point.fingerprint: point for point in new_points.values()}
    if all(place in new_points or point.fingerprint in latest for place, point in old_points.items()):
        return new
    kept = {place: latest.get(point.fingerprint, point) for place, point in old_points.items()}
    axes = {dim: earlier.coords[dim].values for dim in swept(earlier)}
    if latest.keys() <= {point.fingerprint for point in old_points.values()}:
        return _on_grid(axes, kept, earlier.attrs["study"])

    # Only points that both runs share can show that the rest differ in nothing but their labels.
    shared = old_points.keys() & new_points.keys()
    if not shared or any(old_points[place].fingerprint != new_points[place].fingerprint for place in shared):
        return None
    axes = {dim: _union(labels, new.coords[dim].values) for dim, labels in axes.items()}
    return _on_grid(axes, kept | new_points, new.attrs["study"])


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (
        pd.Index(first).union(pd.Index(second), sort=None if first.dtype.kind in "if" else False).to_numpy()
    )


def _on_grid(axes: dict[str, np.ndarray], known: dict[Place, Point], study: str) -> Archive | None:
    every = product(*(labels.tolist() for labels in axes.values()))
    places = [frozenset(zip(axes, labels, strict=True)) for labels in every]
    return (
        make_archive(axes, [known[place] for place in places], study) if known.keys() == set(places) else None
    )
