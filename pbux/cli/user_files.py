"""Users' Python files, which run only when a flag or an argument names them."""

import inspect
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Annotated, Any

import cloudpickle
import xarray as xr
from cyclopts import Parameter

from pbux.errors import InputError, described, last_line_in
from pbux.formats.files import as_path, read_bytes
from pbux.modelling.rules import Rule
from pbux.models import Model
from pbux.models.parameters import misdeclared
from pbux.models.stored import make_model, stored_parameters

RuleFiles = Annotated[
    list[str] | None,
    Parameter(
        name="--rules", negative="", help="A Python file, whose public functions are rules. Repeatable."
    ),
]
ModelFile = Annotated[
    str | None, Parameter(help="FILE.py:Model, if it is your own and the result cannot hold all of it.")
]
_files: ContextVar[dict[str, dict[str, Any]]] = ContextVar("users' files, with the names that each defines")


@contextmanager
def blaming_users_files() -> Iterator[None]:
    """Turn a fault in a user's file into an InputError with its file and line."""
    token, search_path = _files.set({}), sys.path.copy()
    try:
        yield
    except (Exception, SystemExit) as error:
        for file in _files.get():
            if line := last_line_in(error, file):
                raise InputError(f"{file}, line {line}: {described(error)}") from error
        raise
    finally:
        _files.reset(token)
        sys.path[:] = search_path


def _defined_in(file: str) -> dict[str, Any]:
    """The functions and classes that a file defines, and does not merely import."""
    if file not in (files := _files.get()):
        path, module = as_path(file), ModuleType(f"pbux_user_{uuid.uuid4().hex}")
        source, files[file], module.__file__ = read_bytes(path), {}, str(path.absolute())
        if b"\0" in source:
            raise InputError(f"{file}: this is not a Python file in UTF-8")
        sys.path.append(str(path.absolute().parent))  # for its neighbours
        # dataclasses look the module up. Workers cannot, so they get its classes whole, also while it runs.
        sys.modules[module.__name__] = module
        cloudpickle.register_pickle_by_value(module)
        try:
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
        finally:
            cloudpickle.unregister_pickle_by_value(module)
            del sys.modules[module.__name__]
        own = vars(module).items()
        files[file] = {key: each for key, each in own if getattr(each, "__module__", None) == module.__name__}
    return files[file]


def rules_in(files: list[str] | None) -> list[Rule]:
    rules: list[Rule] = []
    for file in files or ():
        public = {
            name: each
            for name, each in _defined_in(file).items()
            if inspect.isfunction(each) and name[0] != "_"
        }
        if not public:
            raise InputError(f"{file}: the file defines no rule, which is a function of (model, system)")
        for name, rule in public.items():
            try:
                inspect.signature(rule).bind_partial(None, None)
            except TypeError:
                raise InputError(
                    f"{file}, line {rule.__code__.co_firstlineno}: a rule takes (model, system), and {name} "
                    f"does not; call it _{name} if it is a helper"
                ) from None
            rule.__name__ = name if rule.__name__ == "<lambda>" else rule.__name__
        rules += dict.fromkeys(public.values())
    return rules


def function_in(text: str) -> Callable[..., Any]:
    file, _, name = text.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(f"a function of your own is named as FILE.py:function, not {text!r}")
    if not inspect.isfunction(function := _defined_in(file).get(name)):
        raise InputError(f"{file}: the file defines no function {name}")
    return function


def names_a_model(text: str) -> bool:
    return text.lower().endswith(".py") or text.rpartition(":")[0].lower().endswith(".py")


def model_in(text: str) -> type[Model]:
    """The class that `FILE.py:Model` names. `FILE.py` is enough if the file defines only one."""
    if not names_a_model(text):
        raise InputError(f"a model of your own is named as FILE.py:Model, not {text!r}")
    file, _, name = (text, "", "") if text.lower().endswith(".py") else text.rpartition(":")
    defined = _defined_in(file).items()
    models = {key: each for key, each in defined if inspect.isclass(each) and issubclass(each, Model)}
    if not name and len(models) == 1:
        (name,) = models
    if name not in models:
        has = (
            f"it has {', '.join(models)}" if models else "a model is a class built on one from pbux.authoring"
        )
        raise InputError(f"{file}: the file defines no {f'model {name}' if name else 'single model'}; {has}")
    if problems := list(misdeclared(models[name], Model)):
        raise InputError(*(f"{file}: {problem}" for problem in problems))
    return models[name]


def stored_model(text: str | None, result: xr.Dataset) -> Model | None:
    """The user's model that `text` names, with the parameters of a result."""
    return None if text is None else make_model(model_in(text), stored_parameters(result))
