"""Each limit is in the manual, and is refused before the work begins."""

import re
from importlib import import_module
from pathlib import Path

import pytest

import pbux
from pbux.modelling import memory
from pbux.system.editing import with_hours

PAGE = (Path(__file__).parents[1] / "docs/reference/limits.md").read_text("utf-8")
# What is refused beyond it. A private _MOST only caps a search or a list that is shown.
LIMITS = [
    (".".join(file.relative_to(Path(pbux.__file__).parents[1]).with_suffix("").parts), name)
    for file in sorted(Path(pbux.__file__).parent.rglob("*.py"))
    for name in re.findall(
        r"^(?:\w+, )*(MOST_(?!BARS|SHOWN)\w+)(?=(?:, \w+)* =)", file.read_text("utf-8"), re.M
    )
]


@pytest.mark.parametrize(("module", "name"), LIMITS)
def test_a_limit_is_in_the_manual(module, name):
    limit = getattr(import_module(module), name)
    spelt = f"{limit // 10**6:,} (million|MB)" if limit % 10**6 == 0 else f"{limit:,}"
    assert re.search(rf"(?<![\d,]){spelt}(?![\d,]\d)", PAGE)


def test_a_model_that_cannot_fit_into_memory_is_not_built(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 16e9)
    year = with_hours(pbux.copies(pbux.load("ten-unit"), 100), 8784)
    with pytest.raises(pbux.InputError, match=r"8,784,000 unit-hours need at least 26\.4 GB.*with a window"):
        pbux.solve(year, pbux.models.Cost())


def test_memory_that_runs_out_all_the_same_is_explained(pair, monkeypatch):
    monkeypatch.setattr("pbux.workflows.problem.formulated", lambda *_: bytearray(1 << 60))
    with pytest.raises(pbux.InputError, match="limit of the memory"):
        pbux.solve(pair, pbux.models.Cost())


def test_a_sweep_is_counted_before_its_points_are_made(monkeypatch):
    monkeypatch.setattr("pbux.system.editing.copies", None)
    with pytest.raises(pbux.InputError, match="limit of 100,000,000 unit-hours"):
        pbux.sweep("ten-unit", "cost", copies=100, hours=8760, seed=range(20))
