"""A JSON file as records, whose faults say where they are."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pbux.errors import InputError, warn
from pbux.formats.tables import packed
from pbux.system.dataset import nearest

Record = dict[str, Any]


def parse(path: Path) -> Any:
    """The file may be packed. All its numbers become floats."""

    def record(pairs: list[tuple[str, Any]]) -> Record:
        if len(found := dict(pairs)) < len(pairs):
            raise InputError(
                f"{path}: {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} stands twice"
            )
        return found

    content, *others = packed.contents(path).values()
    if others:
        raise InputError(f"{path}: the archive holds more than one file")
    try:
        return json.loads(content, object_pairs_hook=record, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    except UnicodeError:
        raise InputError(f"{path}: not valid JSON: the text is not in UTF-8") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply to be an instance") from None


def check_keys(record: Any, place: str, needed: Iterable[str], optional: Iterable[str], source: str) -> None:
    if not isinstance(record, dict):
        raise InputError(f"{place} must be a JSON object")
    if missing := [key for key in needed if key not in record]:
        raise InputError(f"{place} lacks {', '.join(missing)}")
    known = [*needed, *optional]
    for key in sorted(record.keys() - set(known)):
        warn(f"{source}: {key!r} of {place} is unknown and not used{nearest(key, known)}")


def named(case: Record, key: str) -> Record:
    if not isinstance(case.get(key, {}), dict):
        raise InputError(f"{key} must be a JSON object of entries by name")
    return case.get(key, {})


def number(value: Any, place: str) -> float:
    if not isinstance(value, float | bool) or not abs(value) < 1e100:
        raise InputError(f"{place}: {value!r:.40} is not a finite number")
    return float(value)
