"""Commands that take a model and a system: one per model, with the model's parameters as flags."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import xarray as xr
from cyclopts import App, Parameter

from pbux.cli import flags
from pbux.cli.inputs import PLANT_FLAGS, SERIES_FLAGS, FreeUnits, read_system
from pbux.cli.user_files import RuleFiles, rules_in
from pbux.errors import InputError
from pbux.modelling.rules import Rule
from pbux.models import Model, Profit
from pbux.models.inheritance import title_of


@dataclass(frozen=True)
class Request:
    """The model, the rules and the system that the flags describe. Each is read when it is asked for."""

    kind: type[Model]
    source: str
    given: dict[str, Any]

    def model(self) -> Model:
        given = flags.taken(self.given, flags.of_model(self.kind))
        if (offers := self.given.get("fit")) is not None:
            from pbux.demand.fitting import fit_file

            if "curve" not in self.kind.__dataclass_fields__ or {"tau", "nu"} & given.keys():
                raise InputError("--fit gives the curve of the model wtp, in place of --tau and --nu")
            given = {**given, "curve": fit_file(offers, given.get("curve"))}
        return flags.model_from(self.kind, given)

    def rules(self) -> list[Rule]:
        return rules_in(self.given.get("rules"))

    def system(self) -> xr.Dataset:
        given = {
            name: value for name, value in self.given.items() if name not in self.kind.__dataclass_fields__
        }
        if self.given.get("bid") and given.get("day") == "all":  # past days give only the prices
            given.setdefault("delivery_day", "next")
        system = read_system(self.source, given.get("free_units", False), given)
        return system.drop_vars("secured", errors="ignore") if self.given.get("security") is False else system


def app_for(action: Callable[..., int | None], models: Mapping[str, type[Model]]) -> App:
    """`action` takes a Request, and then its own arguments and flags."""
    text = f"{inspect.getdoc(action)}\n\nThe model is one of those below, or your own as FILE.py:Model."
    app = App(name=action.__name__, help=text, help_format="plaintext")
    for name, kind in models.items():
        app.command(_command(action, kind), name=name)
    return app


def _command(action: Callable[..., int | None], kind: type[Model]) -> Callable[..., int | None]:
    own = list(inspect.signature(action).parameters.values())[1:]
    own = [
        each for each in own if not (each.name == "imbalance_price" and issubclass(kind, Profit))
    ]  # its own
    has_curve = "curve" in kind.__dataclass_fields__

    def command(
        system: Annotated[str, Parameter(help="A bundled system (see `pbux systems`), a folder or a file.")],
        /,
        *arguments: Any,
        **given: Any,
    ) -> int | None:
        return action(Request(kind, system, given), *arguments, **flags.taken(given, own))

    shared = [
        flags.keyword("rules", RuleFiles, None),
        flags.flag("fit", str | None, None, help="Take the curve from a table of offers.", show=has_curve),
        flags.keyword("free_units", FreeUnits, False),
    ]
    others, parameters = [*own, *shared, *SERIES_FLAGS], flags.of_model(kind)
    taken = {"system", "help", "version", *(each.name for each in others)}
    if clashes := [each.name for each in parameters if each.name in taken]:
        raise InputError(
            f"{kind.name}: pbux {action.__name__} has its own {clashes[0]}; rename that parameter"
        )
    command.__doc__ = title_of(kind)
    prices = [
        each for each in PLANT_FLAGS if each.name not in kind.__dataclass_fields__
    ]  # a model's own wins
    return flags.with_flags(command, *own, *shared, *parameters, *SERIES_FLAGS, *prices)
