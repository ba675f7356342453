"""The parameters of users' rules, as settings of a sweep."""

import inspect
from collections.abc import Collection
from dataclasses import fields
from functools import partial
from typing import Any

from pbux.errors import InputError
from pbux.modelling.rules import Rule, as_rules, name_of
from pbux.models import Model


def with_settings(
    settings: dict[str, Any], reserved: Collection[str], model: type[Model]
) -> tuple[list[Rule], dict[str, Any]]:
    """The rules with their parameters set, and the other settings."""
    rules, taken = list[Rule](), set[str]()
    for rule in as_rules(settings.get("rules")):
        own = {
            name: settings[name] for name in list(inspect.signature(rule).parameters)[2:] if name in settings
        }
        if name := min(own.keys() & {*reserved, *(each.name for each in fields(model))}, default=""):
            raise InputError(
                f"{name} is a parameter of the rule {name_of(rule)} and another setting; rename it"
            )
        rules.append(partial(rule, **own) if own else rule)
        taken |= own.keys()
    return rules, {name: value for name, value in settings.items() if name not in taken}
