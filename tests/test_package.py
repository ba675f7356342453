"""The package's layers, and what an editor and a reader see of its public names."""

import ast
import doctest
import inspect
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from docstring_parser import parse

import pbux
from pbux.system.fields import KEYS

HOME = Path(pbux.__file__).parent
LAYERS = (
    *(
        "errors",
        "system",
        "formats",
        "parallel",
        "solvers",
        "modelling",
        "blocks",
        "demand",
        "models",
        "audit",
    ),
    *("authoring", "workflows", "markets", "batch", "facts", "report", "cli"),
)
PUBLIC = {
    name: getattr(module, name)
    for module in (pbux, pbux.models, pbux.report, pbux.authoring)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name)) or inspect.isclass(getattr(module, name))
}
MADE_BY_PBUX = ("Audit", "Formulation", "Problem")


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_import_points_the_wrong_way():
    wrong = []
    for path in HOME.rglob("*.py"):
        if not (layer := path.relative_to(HOME).parts[0].removesuffix(".py")).startswith("_"):
            allowed = LAYERS[: LAYERS.index(layer) + 1]
            names = (name.split(".") for name in imported(path))
            wrong += [
                (path, name) for name in names if name[0] == "pbux" and name[1:] and name[1] not in allowed
            ]
    assert wrong == []


def test_the_audit_imports_no_equation():
    names = {name for path in (HOME / "audit").glob("*.py") for name in imported(path)}
    assert not [name for name in names if name.startswith(("pbux.blocks", "pbux.modelling", "pbux.solvers"))]


def test_an_editor_sees_the_names_that_are_there():
    seen = {name.rpartition(".")[2]: name for name in imported(HOME / "__init__.py")}
    for name in pbux.__all__:
        found = getattr(pbux, name)
        assert seen[name] == (found.__name__ if inspect.ismodule(found) else f"{found.__module__}.{name}")
    assert list(inspect.signature(pbux.make_system).parameters) == [*KEYS, "own"]


@pytest.mark.slow
def test_mypy_catches_a_misspelt_option_and_nothing_else(tmp_path):
    script = """import pbux
from pbux.models import Cost

system = pbux.load("chen")
pbux.marginals(pbux.solve(system, Cost(security=True), gap=0.1))
pbux.solve(system, Cost(), gpa=0.1)
pbux.slove(system)
"""
    (tmp_path / "script.py").write_text(script)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "script.py"]
    found = subprocess.run(command, capture_output=True, text=True, cwd=HOME.parent).stdout
    errors = [line for line in found.splitlines() if "error:" in line]
    assert len(errors) == 2 and '"gpa"' in errors[0] and '"slove"' in errors[1]


def test_each_public_name_has_its_parameters_and_an_example():
    for name, each in PUBLIC.items():
        assert ">>>" in each.__doc__, name
        if name not in MADE_BY_PBUX and not (inspect.isclass(each) and issubclass(each, Exception)):
            described = {name for entry in parse(each.__doc__).params for name in entry.arg_name.split(", ")}
            assert set(inspect.signature(each).parameters) <= described, name


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_in_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"pbux": pbux, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbux.InputWarning)
        assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0
