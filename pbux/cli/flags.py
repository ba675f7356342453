"""Flags made from what is declared elsewhere: a model's fields, or a function's signature and docstring."""

import inspect
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Annotated, Any

from cyclopts import Group, Parameter
from docstring_parser import parse

from pbux.errors import InputError
from pbux.models import Model
from pbux.models.parameters import specs_of

Json = Annotated[bool, Parameter(negative="", help="Print one JSON object, and nothing else.")]
Out = Annotated[str | None, Parameter(help="Where to write: .nc, .xlsx or a folder of CSV files.")]
Report = Annotated[str | None, Parameter(help="Where to write the report, an HTML page.")]
_KINDS = {"flag": bool, "whole": int, "number": float, "hourly": str, "choice": str}


def keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def flag(name: str, kind: Any, default: Any, /, **how: Any) -> inspect.Parameter:
    return keyword(name, Annotated[kind, Parameter(**how)], default)


def of_model(model: type[Model]) -> list[inspect.Parameter]:
    flags, group, specs = [], Group("Model", sort_key=1), specs_of(model)
    own_first = sorted(fields(model), key=lambda field: field.name not in inspect.get_annotations(model))
    for field in own_first:
        spec = specs[field.name]
        text = spec.help + (" One value, or one per hour as 10,10,2." if spec.kind == "hourly" else "")
        default = inspect.Parameter.empty if field.default is MISSING else field.default
        how = {"help": text, "group": group, "allow_leading_hyphen": spec.kind == "hourly"}
        flags.append(flag(field.name, _KINDS[spec.kind], default, **how))
    return flags


def of_function(function: Callable[..., Any], group: Group) -> list[inspect.Parameter]:
    """The keyword-only parameters that the docstring describes. Paths and dates are given as text."""
    described = {
        each.arg_name: " ".join((each.description or "").split())
        for each in parse(function.__doc__ or "").params
    }
    flags = []
    for name, given in inspect.signature(function).parameters.items():
        if name in described and given.kind is given.KEYWORD_ONLY:
            kind = (
                str | None
                if any(word in str(given.annotation) for word in ("Path", "date"))
                else given.annotation
            )
            negative = {"negative": ""} if given.default is False else {}
            if "Mapping" in str(given.annotation):
                kind, negative = list[str] | None, {"negative": ""}
                described[name] += (
                    f" As {'COLUMN' if name == 'where' else 'NAME'}=VALUE; repeat the flag for more."
                )
                negative |= {"name": f"--{name.replace('_', '-').removesuffix('s')}"}
            flags.append(flag(name, kind, given.default, help=described[name], group=group, **negative))
    return flags


def with_flags(command: Callable[..., Any], *flags: inspect.Parameter) -> Callable[..., Any]:
    """Make the `*` and `**` parameters of a command stand for these."""
    given = inspect.signature(command).parameters.values()
    own = [each for each in given if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in (*own, *flags)}
    return command


def taken(given: dict[str, Any], flags: list[inspect.Parameter]) -> dict[str, Any]:
    return {each.name: given[each.name] for each in flags if each.name in given}


def pairs(flag: str, texts: list[str]) -> dict[str, str]:
    """The values of a flag that takes NAME=VALUE."""
    found: dict[str, str] = {}
    for text in texts:
        name, sign, value = text.partition("=")
        if not sign or found.setdefault(name.strip(), value) != value:
            noun = "column" if flag == "--where" else "name"
            raise InputError(
                f"{flag} takes {noun.upper()}=VALUE, with one value for each {noun}; not {text!r}"
            )
    return found


def solver_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the values of --solver-option as `pbux.solve` takes them."""
    given = options.get("solver_options")
    return options | ({"solver_options": pairs("--solver-option", given)} if given else {})


def numbers(name: str, text: str) -> float | tuple[float, ...]:
    """`10` or `10,10,2`."""
    try:
        return tuple(map(float, text.split(","))) if "," in text else float(text)
    except ValueError:
        raise InputError(
            f"--{name.replace('_', '-')} takes a number, or one per hour as 10,10,2; not {text!r}"
        ) from None


def model_from(model: type[Model], given: dict[str, Any]) -> Model:
    specs = specs_of(model)

    def value(name: str, text: Any) -> Any:
        hourly = specs[name].kind == "hourly" and isinstance(text, str) and text not in specs[name].choices
        return numbers(name, text) if hourly else text

    return model(**{name: value(name, text) for name, text in given.items()})
