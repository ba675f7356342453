"""Whatever is done to a file, reading it gives a dataset or an InputError."""

import json
import random
import re
import zipfile
from functools import partial

import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.formats.downloads.series import with_series
from tests.formats import samples
from tests.formats.support import write

TOKENS = [
    *b'" , ; - . % ( [ ] { } = 0 -1 1e999 1e308 1e-320 nan inf null true 1,234 x 24:00'.split(),
    b"9" * 20,
    *(
        b"",
        b" ",
        b"\n",
        b"\t",
        b"\0",
        b"\xff",
        b"hour",
        b"scenario",
        b"time",
        b"unit",
        b"2025-03-30 02:00",
        b"[]",
    ),
]


def mangle(content, rng):
    for _ in range(rng.randint(1, 3)):
        parts = re.split(rng.choice([rb"([^\w.]+)", rb"([^\w.]+)", rb"(\n)"]), content)
        at, other = (2 * rng.randrange(len(parts) // 2 + 1) for _ in range(2))
        change = rng.randrange(10)
        if change == 0:
            del parts[at:]
        elif change == 1:
            del parts[at : at + 2]
        elif change < 5:
            parts[at] = parts[other]
        else:
            parts[min(at + (change == 9), len(parts) - 1)] = rng.choice(TOKENS)
        content = b"".join(parts)
    return content


def mangle_workbook(path, rng):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice([name for name in parts if "sheets/" in name or "Strings" in name])
    values = list(re.finditer(rb"(?<=>)[^<]+", parts[name]))
    value = rng.choice(values)
    edited = parts[name][: value.start()] + rng.choice(TOKENS) + parts[name][value.end() :]
    parts[name] = edited if rng.random() < 0.8 else mangle(parts[name], rng)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def mangle_dataset(path, rng):
    data = xr.load_dataset(path)
    name, dim = rng.choice(list(data.variables)), rng.choice(list(data.dims))
    changes = [
        lambda: data.drop_vars(name),
        lambda: data.isel({dim: rng.choice([0, [], [0, 0]])}),
        lambda: data.assign({name: data[name].astype(str) if name in data.coords else "x"}),
        lambda: data.assign({name: data[name].where(False)}),
        lambda: data.rename({dim: "other"}),
        lambda: data.assign_attrs(format_version="x"),
    ]
    rng.choice(changes)().drop_encoding().to_netcdf(path)


def system():
    tables = {
        "units": {"unit": ["a", "b"], "node": ["n", "s"], "p_max": [9, 8.5], "initial_hours": [1, -2]},
        "hours": {"hour": [1, 2], "demand": [5, 6], "time": ["00:00", "01:00"]},
        "nodes": {"node": ["n", "s"], "load_share": [1, 2]},
        "lines": {"line": ["l"], "from_node": "n", "to_node": "s", "reactance": 0.1},
        "unit_hours": {"unit": "a", "hour": 2, "scenario": ["x", "y"], "p_max": [0, 4]},
        "node_hours": {"node": ["n"], "hour": 1, "demand": 3},
        "cost_curves": {"unit": "b", "power": [0, 9], "cost": [1, 20]},
        "elasticity": {"hour": [1, 2], "1": [-0.1, 0], "2": [0, -0.1]},
    }
    return pbux.make_system(**{name: pd.DataFrame(table) for name, table in tables.items()})


def prepare(kind, folder):
    """Write a sound file, and return how to read it."""
    path = folder / kind
    if kind == "download.csv":
        rows = [f"29.03.2025 {hour:02}:00;{hour},5;x" for hour in range(24)]
        write(
            path, "\n".join(["Time;Price [€/MWh];Zone", *rows, *(row.replace("29.", "30.") for row in rows)])
        )
        return partial(with_series, pbux.load("scarf"), prices=path, day="all", fill_gaps=True)
    if kind in ("case.m", "instance.json"):
        write(path, samples.CASE if kind == "case.m" else json.dumps(samples.instance()))
    elif kind == "pypsa":
        path.mkdir()
        for name, text in samples.PYPSA.items():
            write(path / f"{name}.csv", text)
    else:
        pbux.save(system().assign_attrs(model="cost") if kind.startswith("result") else system(), path)
    if kind == "timed":
        write(path / "hours.csv", "hour,demand,duration\n2025-03-14 00:00,5,1\n2025-03-14 01:00,6,1\n")
    return lambda: pbux.load(path)


KINDS = [
    "system",
    "timed",
    "system.xlsx",
    "system.nc",
    "result",
    "case.m",
    "instance.json",
    "pypsa",
    "download.csv",
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("count", [4, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_only_input_errors(tmp_path, kind, count):
    read, refusals = prepare(kind, tmp_path), 0
    assert "p_max" in read()
    sound = {file: file.read_bytes() for file in sorted(tmp_path.rglob("*")) if file.is_file()}
    for seed in range(count):
        rng = random.Random(seed)
        file = rng.choice(list(sound))
        if file.suffix == ".xlsx":
            mangle_workbook(file, rng)
        elif file.suffix == ".nc" and seed % 3:
            mangle_dataset(file, rng)
        else:
            write(file, mangle(sound[file], rng))
        try:
            assert isinstance(read(), xr.Dataset)
        except pbux.InputError:
            refusals += 1
        file.unlink()  # HDF5 may keep a damaged file open
        write(file, sound[file])
    assert refusals
