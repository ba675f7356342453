"""Tiny systems of the kinds that unit-commitment tools get wrong, each with its right answer."""

import json
from pathlib import Path

import pytest

import pbux
from pbux.models import Cost

FOLDERS = sorted(path.parent for path in (Path(__file__).parents[1] / "edge_cases").glob("*/expect.json"))


@pytest.mark.slow
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_edge_case(folder):
    expected = json.loads((folder / "expect.json").read_text())
    if "objective" not in expected:
        with pytest.raises(pbux.InputError if "error" in expected else pbux.InfeasibleError) as caught:
            pbux.solve(pbux.load(folder), Cost())
        for word in expected.get("error") or expected["names"]:
            assert word in str(caught.value)
        return
    result = pbux.solve(pbux.load(folder), Cost(), gap=1e-6)
    assert result.status == "optimal"
    assert result.objective.item() == pytest.approx(expected["objective"], rel=1e-4)
    if "price" in expected:
        price = pbux.settle(result, scheme="marginal").price
        for node, prices in expected["price"].items():
            assert price.sel(node=node).values == pytest.approx(prices, abs=0.01)
