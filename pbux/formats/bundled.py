"""The systems and studies that ship with pbux."""

from pathlib import Path

from pbux.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them inside the package, a checkout beside it.
_HOME = _PACKAGE / "systems" if (_PACKAGE / "systems").is_dir() else _PACKAGE.parent / "systems"


def names() -> list[str]:
    return sorted(file.parent.name for file in _HOME.glob("*/SOURCE.md"))


def folder(name: str) -> Path:
    if name not in names():
        raise InputError(f"{name!r} is not a bundled system; those are {', '.join(names())}")
    return _HOME / name


def source(name: str) -> Path:
    """The folder of its tables, or a netCDF file in it where those would be too large."""
    packed = folder(name) / f"{name}.nc"
    return packed if packed.exists() else folder(name)


def describe(name: str) -> str:
    """One line on a system: the first below the title of its SOURCE.md."""
    return (folder(name) / "SOURCE.md").read_text(encoding="utf-8").splitlines()[2]


def study(name: str) -> Path | None:
    """The file of a bundled study."""
    return {file.stem: file for file in (_HOME / "studies").glob("*.toml")}.get(name)
