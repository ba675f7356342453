"""The tables of the reference, from the table of fields, the parameters, the results and the command line."""

import inspect
import math
from collections import Counter, defaultdict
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
_PLAIN = ("SYSTEM", "RESULT", "A", "B")  # they need no entry


def fields_of(name: str) -> str:
    rows = []
    for column, field in columns(name).items():
        values = ", ".join(filter(None, [text(field.unit) if field.unit != "1" else "", _values(field)]))
        meaning = field.meaning + (f". Variable `{field.name}`" if field.name != column else "")
        rows.append([f"`{column}`" + (f" ({values})" if values else ""), _blank(field), meaning])
    return table(["Column", "Blank", "Meaning"], rows)


def _blank(field: Any) -> str:
    if field.default is None:
        return "required" if field.required else "refused"
    if field.name in ("contingency", "interface_weight"):
        return ""
    if field.kind == "flag" or field.choices:
        return field.default or "no"
    if field.kind == "text" or not math.isfinite(field.default):
        return "unlimited" if field.default == math.inf or field.column == "min" else ""
    return f"{field.default:g}"


def _values(field: Any) -> str:
    if field.choices:
        return ", ".join(f"`{choice}`" for choice in field.choices)
    if field.kind != "number":
        return ""
    if field.high < math.inf:
        return f"{field.low:g} to {field.high:g}"
    return f"\N{GREATER-THAN OR EQUAL TO}{field.low:g}" if field.low > -math.inf else ""


def parameters(name: str) -> str:
    """Those that the class declares itself."""
    kind, rows = getattr(pbux.models, name), []
    for field in (each for each in fields(kind) if each.name in inspect.get_annotations(kind)):
        spec = specs_of(kind)[field.name]
        meaning = text(spec.help) + (" (hourly)" if spec.kind == "hourly" else "")
        rows.append(
            [f"`{field.name}`", "needed" if field.default is MISSING else _default(field.default), meaning]
        )
    return table(["Parameter", "Default", "Meaning"], rows)


def _default(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"`{value}`" if isinstance(value, str) else f"{value:g}"


def results(*makers: str) -> str:
    """The variables that these models or steps add. Without `makers`, those of all models."""
    found: dict[str, dict[str, Any]] = {}
    for maker, added in cases.results():
        for name, variable in added.items():
            found.setdefault(str(name), {}).setdefault(maker, variable)
    shared = {name for name, by in found.items() if by.keys() >= {"profit", "cost"}}
    by_makers = defaultdict(list)
    for name, by in sorted(found.items()):
        if own := [maker for maker in makers or MODELS if maker in by and (name in shared) == (not makers)]:
            by_makers[tuple(own) if len(own) < len(makers) else ()].append(_variable(name, by[own[0]]))
    return "\n\n".join(
        (f"With {' or '.join(f'`{maker}`' for maker in own)}:\n\n" if own else "") + "\n".join(entries)
        for own, entries in sorted(by_makers.items())
    )


def _variable(name: str, variable: Any) -> str:
    dims = ", ".join(dim for dim in variable.dims if dim != "scenario" or "scenario" in name)
    units = variable.attrs.get("units", "1")
    declared = f"{name}[{dims}]" if dims else name
    return f"- `{declared}`: {text(variable.long_name)}" + (
        f" ({text(units)})" if units not in ("", "1") else ""
    )


def commands() -> str:
    """A flag that several commands share is explained once."""
    app = make_app(list(_ON_MODELS))
    names = [each for each in app if not each.startswith("-")]
    arguments = {name: _arguments(app[name]["wtp"] if name in _ON_MODELS else app[name]) for name in names}
    flags = {name: {each.name: _flag(each) for each in arguments[name]} for name in names}
    of_data = {flag: entry for flag, entry in flags["convert"].items() if flag.startswith("-")}
    uses = Counter(entry for own in flags.values() for entry in own.values())
    common: dict[str, str] = {}
    parts = []
    for name, own in flags.items():
        usage = ["pbux", name, *["MODEL"] * (name in _ON_MODELS), *(each for each in own if each[0] != "-")]
        about = text((app[name].help or inspect.getdoc(app[name].default_command)).split("\n\n")[0])
        others, entries = ["[the flags for data](#flags-for-data)"] * (of_data.keys() <= own.keys()), []
        for flag, entry in own.items():
            if flag in of_data or flag in _PLAIN:
                continue
            if uses[entry] > 1 and common.setdefault(flag, entry) == entry:
                others.append(f"`{flag}`")
            else:
                entries.append(entry)
        also = f" It also takes {', '.join(others)}." if others else ""
        parts += [f"### pbux {name}", f"`{' '.join(usage)}`: {about}{also}", "\n".join(entries)]
    parts += [
        "### Common flags",
        "\n".join(common.values()),
        "### Flags for data",
        "\n".join(of_data.values()),
    ]
    return "\n\n".join(filter(None, parts))


def _arguments(command: App) -> list[Any]:
    """Without a model's parameters, which are on its page."""
    every = command.assemble_argument_collection(parse_docstring=True)
    return [each for each in every if not any(getattr(g, "name", g) == "Model" for g in each.parameter.group)]


def _flag(argument: Any) -> str:
    default = argument.field_info.default
    is_plain = default is None or default is False or default is argument.field_info.empty
    shown = "" if is_plain else f" ({_default(default)})"
    return f"- `{argument.name}`{shown}: {text(argument.parameter.help or '')}"


def public(module: str) -> dict[str, Any]:
    """The functions and classes that a module exports. A base of models counts as `authoring`'s."""
    home = import_module(module)
    found = {name: getattr(home, name) for name in home.__all__ if (module, name) != ("pbux.models", "Model")}
    return {name: each for name, each in found.items() if inspect.isfunction(each) or inspect.isclass(each)}


def python(module: str) -> str:
    """The site has the whole docstrings in place of this."""
    return ", ".join(f"`{name}`" for name in public(module))


def systems() -> str:
    rows = []
    for name in bundled.names():
        rows.append([f"[`{name}`](../../systems/{name}/SOURCE.md)", bundled.describe(name)])
    return table(["System", "Is"], rows)
