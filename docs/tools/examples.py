"""Runs the examples of a page, in their order and in the working directory.

A comment before a block says what else to do with it: `file: NAME` saves it, `prints` holds lines that the
last shell example must have printed, and `run by CI` leaves it to `.ci/run`. In Python, `# prints` does the
same.
"""

import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any
from unittest.mock import patch

_BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
# The examples run in the environment that there is.
_INSTALLING = re.compile(r"^python3 -m venv .*? install -q \. && |\.venv/bin/", re.MULTILINE)


def examples(page: Path) -> list[tuple[str, str, str]]:
    """The comment, the language and the text of each."""
    blocks = _BLOCK.findall(page.read_text("utf-8"))
    return [each for each in blocks if each[0] != "run by CI" and (each[0] or each[1] in ("python", "sh"))]


def run(page: Path) -> None:
    names: dict[str, Any] = {"__name__": "__main__"}
    printed = ""
    for comment, language, code in examples(page):
        promised = []
        if comment.startswith("file: "):
            (path := Path(comment.removeprefix("file: "))).parent.mkdir(exist_ok=True)
            path.write_text(code, "utf-8")
        elif comment == "prints":
            promised = [line for line in code.splitlines() if "..." not in line]
        elif language == "sh":
            printed = _in_shell(_INSTALLING.sub("", code))
        else:
            with (
                redirect_stdout(io.StringIO()) as stream,
                patch.object(sys, "path", [os.getcwd(), *sys.path]),
            ):
                exec(compile(code, page.name, "exec"), names)
            printed, promised = (
                stream.getvalue(),
                re.findall(r"print\(.*\)  # prints (.*)$", code, re.MULTILINE),
            )
        for line in promised:
            assert " ".join(line.split()) in " ".join(printed.split()), f"{line!r} is not in:\n{printed}"


def _in_shell(code: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", code], capture_output=True, text=True, env=os.environ | {"PATH": path}, timeout=900
    )
    assert done.returncode == 0, f"{code}\nended with {done.returncode}:\n{done.stdout}\n{done.stderr}"
    return done.stdout + done.stderr
