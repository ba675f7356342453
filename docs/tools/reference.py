"""The tables of the reference, from the table of fields, the parameters, the results and the command line."""

import inspect
import math
from dataclasses import MISSING, fields
from importlib import import_module
from typing import Any

from cyclopts import App

import pbux
from docs.tools import cases
from docs.tools.markdown import table, text
from pbux.cli.app import make_app
from pbux.formats import bundled
from pbux.models import MODELS
from pbux.models.parameters import specs_of
from pbux.system.fields import columns

_ON_MODELS = ("solve", "backtest", "equations", "export")


def fields_of(name: str) -> str:
    rows = []
    for column, field in columns(name).items():
        meaning = field.meaning + (f". Variable `{field.name}`" if field.name != column else "")
        rows.append([f"`{column}`", text(field.unit), _values(field), _blank(field), meaning])
    return table(["Column", "Unit", "Values", "Blank", "Meaning"], rows)


def _blank(field: Any) -> str:
    if field.default is None:
        return "required" if field.required else "no blanks"
    if field.name in ("contingency", "interface_weight"):
        return "allowed"
    if field.kind == "flag" or field.choices:
        return field.default or "no"
    if field.kind == "text" or not math.isfinite(field.default):
        return "no limit" if field.default == math.inf or field.column == "min" else "allowed"
    return f"{field.default:g}"


def _values(field: Any) -> str:
    if field.choices:
        return ", ".join(f"`{choice}`" for choice in field.choices)
    if field.kind != "number":
        return {"flag": "yes or no", "text": "text"}[field.kind]
    if field.high < math.inf:
        return f"{field.low:g} to {field.high:g}"
    return f"from {field.low:g}" if field.low > -math.inf else "any"


def parameters(name: str) -> str:
    """Those that the class declares itself."""
    kind, rows = getattr(pbux.models, name), []
    for field in (each for each in fields(kind) if each.name in inspect.get_annotations(kind)):
        spec = specs_of(kind)[field.name]
        meaning = text(spec.help) + " It may vary by hour." * (spec.kind == "hourly")
        rows.append(
            [f"`{field.name}`", "needed" if field.default is MISSING else _default(field.default), meaning]
        )
    return table(["Parameter", "Default", "Meaning"], rows)


def _default(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"`{value}`" if isinstance(value, str) else f"{value:g}"


def results(*makers: str) -> str:
    """The variables that these models or steps add. Without `makers`, those that every model may give."""
    found: dict[str, dict[str, Any]] = {}
    for maker, added in cases.results():
        for name, variable in added.items():
            found.setdefault(str(name), {}).setdefault(maker, variable)
    shared = {name for name, by in found.items() if by.keys() >= MODELS.keys()}
    rows = []
    for name, by in sorted(found.items()):
        if own := [maker for maker in makers or MODELS if maker in by and (name in shared) == (not makers)]:
            variable = by[own[0]]
            dims = ", ".join(dim for dim in variable.dims if dim != "scenario" or "scenario" in name)
            who = f" ({', '.join(f'`{maker}`' for maker in own)})" * (0 < len(own) < len(makers))
            units = variable.attrs.get("units", "")
            rows.append([f"`{name}`", dims, text(units) * (units != "1"), text(variable.long_name) + who])
    return table(["Variable", "Over", "Unit", "Meaning"], rows)


def commands() -> str:
    app, parts = make_app(list(_ON_MODELS)), []
    data_flags = {argument.name for argument in _arguments(app["equations"]["wtp"])}
    data_flags &= {argument.name for argument in _arguments(app["backtest"]["wtp"])}
    for name in (each for each in app if not each.startswith("-")):
        on_model = name in _ON_MODELS
        arguments = _arguments(app[name]["wtp"] if on_model else app[name])
        usage = [
            "pbux",
            name,
            *["MODEL"] * on_model,
            *(a.name for a in arguments if not a.name.startswith("-")),
        ]
        about = (app[name].help or inspect.getdoc(app[name].default_command)).split("\n\n")[0]
        own = arguments
        if on_model or name == "convert":
            own = [each for each in arguments if each.name not in data_flags]
            about += " It takes [the flags for data](#flags-for-data) too."
        parts += [f"### pbux {name}", f"`{' '.join(usage)}`: {text(about)}", *[_flags(own)] * bool(own)]
    shared = [each for each in _arguments(app["equations"]["wtp"]) if each.name in data_flags]
    return "\n\n".join([*parts, "### Flags for data", _flags(shared)])


def _arguments(command: App) -> list[Any]:
    """Without a model's parameters, which are on its page."""
    every = command.assemble_argument_collection(parse_docstring=True)
    return [each for each in every if not any(getattr(g, "name", g) == "Model" for g in each.parameter.group)]


def _flags(arguments: list[Any]) -> str:
    def row(argument: Any) -> list[str]:
        default = argument.field_info.default
        is_plain = default is None or default is False or default is argument.field_info.empty
        return [
            f"`{argument.name}`",
            "" if is_plain else _default(default),
            text(argument.parameter.help or ""),
        ]

    return table(["Argument", "Default", "Meaning"], map(row, arguments))


def public(module: str) -> dict[str, Any]:
    """The functions and classes that a module exports. A base of models counts as `authoring`'s."""
    home = import_module(module)
    found = {name: getattr(home, name) for name in home.__all__ if (module, name) != ("pbux.models", "Model")}
    return {name: each for name, each in found.items() if inspect.isfunction(each) or inspect.isclass(each)}


def python(module: str) -> str:
    rows = (
        [f"`{name}`", text(inspect.getdoc(each).split("\n\n")[0])] for name, each in public(module).items()
    )
    return table(["Name", "Is"], rows)


def systems() -> str:
    rows = []
    for name in bundled.names():
        rows.append([f"[`{name}`](../../systems/{name}/SOURCE.md)", bundled.describe(name)])
    return table(["System", "Is"], rows)
