"""The statements of a MATPOWER case file: tables, and the arithmetic that converts their columns.

Nothing is executed. An expression is parsed into a tree, and only numbers, columns, + - * / ^ and a few
functions are evaluated.
"""

import ast
import operator
import re
from pathlib import Path
from typing import Any

import numpy as np

from pbux.errors import InputError
from pbux.formats.files import read_bytes
from pbux.formats.tables.cells import check_cells, decode

_COMMENT = re.compile(r"('[^'\n]*')|[%#].*")
_STATEMENT = re.compile(
    r"""function[ \t]+\w+[ \t]*=[ \t]*[\w.-]+(?:\(\))? | (?:endfunction|end|return)\b
      | \w+\.(?P<field>[\w.]+)[ \t]*=[ \t]*
        (?P<value>\[[^\[\]]*\] | \{(?:'[^'\n]*'|[^{}'])*+\} | '[^'\n]*' | "[^"\n]*" | [-+.\deE]+)
        (?=[ \t]*(?:[;,\n]|\Z))""",
    re.VERBOSE,
)
_CODE = re.compile(r"[^\s;,]")
_ARITHMETIC = re.compile(r"(?:\.\.\..*\n|[^;\n]){1,1000}(?=[;\n]|\Z)")
# What MATPOWER's idx_ functions return, in order: each name with its column, counted from 1.
# fmt: off
_INDICES = {
    "idx_bus": ("PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q "
                "MU_VMAX MU_VMIN", [1, 2, 3, 4, *range(1, 18)]),
    "idx_brch": ("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF "
                 "MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX", [*range(1, 12), *range(14, 20), 12, 13, 20, 21]),
    "idx_gen": ("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 "
                "PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
                [*range(1, 11), *range(22, 26), *range(11, 22)]),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
}
# fmt: on
_SUMS = {ast.Add: operator.add, ast.Sub: operator.sub}
_PRODUCTS = {ast.Mult: operator.mul, ast.Div: operator.truediv, ast.Pow: operator.pow}
_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}


class CaseFile:
    """`fields` has the text of each `mpc.field = value`, or its numbers once they have been used."""

    def __init__(self, path: Path) -> None:
        self.path, self.fields = path, dict[str, Any]()
        self._names: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf}
        text, at = _without_comments(re.split(r"\r\n?|\n", decode(read_bytes(path), path))), 0
        while start := _CODE.search(text, at):
            if not (found := _STATEMENT.match(text, at := start.start())):
                found = self._calculated(text, at)
            elif found["field"]:
                self.fields[found["field"]] = found["value"]
            at = found.end()

    def matrix(self, name: str) -> np.ndarray:
        if name not in self.fields:
            raise InputError(f"{self.path}: mpc.{name} is missing; is this a whole MATPOWER case with costs?")
        if isinstance(self.fields[name], str):
            self.fields[name] = _numbers(self.fields[name], f"{self.path}, {name}")
        return self.fields[name]

    def _calculated(self, text: str, at: int) -> re.Match[str]:
        try:
            if not (found := _ARITHMETIC.match(text, at)):
                raise ValueError
            with np.errstate(all="raise"):
                self._assign(re.sub(r"\.\.\..*\n", " ", found[0]).strip())
            return found
        except InputError:
            raise
        except (ArithmeticError, LookupError, RecursionError, SyntaxError, TypeError, ValueError):
            line, code = text.count("\n", 0, at) + 1, text[at : at + 50].split("\n")[0].strip()
            raise InputError(
                f"{self.path}, line {line}: {code!r} is neither a whole table of a version 2 case nor plain "
                "arithmetic on its columns. pbux runs no code; if the file is not cut off, write it again "
                "with MATPOWER's savecase"
            ) from None

    def _assign(self, code: str) -> None:
        if code == "define_constants":
            for names, numbers in _INDICES.values():
                self._names.update(zip(names.split(), numbers, strict=True))
            return
        left, right = (side.strip() for side in code.split("="))
        if right in _INDICES:
            self._names.update(zip(re.findall(r"[\w~]+", left), _INDICES[right][1], strict=False))
            return
        value = self._value(_tree(right))
        match _tree(left):
            case ast.Name(name):
                self._names[name] = value
            case ast.Attribute(ast.Name(), field):
                self.fields[field] = np.array(value, float, ndmin=2)
            case ast.Call(ast.Attribute(ast.Name(), field), [rows, columns], []):
                table, cells = self._cells(field, rows, columns)
                if np.size(value) > 1 and np.shape(value) != table[cells].shape:
                    raise ValueError
                table[cells] = value
            case _:
                raise ValueError

    def _cells(self, field: str, *indices: ast.expr) -> tuple[np.ndarray, tuple]:
        table, chosen = self.matrix(field), []
        for index, count in zip(indices, table.shape, strict=True):
            listed = index.elts if isinstance(index, ast.List) else [index]
            every = isinstance(index, ast.Constant) and index.value is Ellipsis
            at = np.arange(count) if every else np.array([self._value(each) for each in listed]).ravel() - 1
            if (at % 1 != 0).any() or (at < 0).any() or len(at) > count:
                raise ValueError
            chosen.append(at.astype(int))
        return table, np.ix_(*chosen)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(name):
                return self._names[name] + np.float64(0)
            case ast.Attribute(ast.Name(), field):
                return self.matrix(field).copy()
            case ast.Call(ast.Attribute(ast.Name(), field), [rows, columns], []):
                table, cells = self._cells(field, rows, columns)
                return table[cells]
            case ast.Call(ast.Name(name), [argument], []):
                return _FUNCTIONS[name](self._value(argument))
            case ast.UnaryOp(ast.USub(), operand):
                return -self._value(operand)
            case ast.BinOp(_, ast.Pow(), ast.BinOp(_, ast.Pow(), _) | ast.UnaryOp(_, ast.BinOp())):
                raise ValueError  # MATLAB takes a^b^c from the left
            case ast.BinOp(left, kind, right):
                first, second = self._value(left), self._value(right)
                tables = (np.size(first) > 1, np.size(second) > 1)
                # Anything else would be linear algebra.
                allowed = {ast.Div: not tables[1], ast.Mult: not all(tables), ast.Pow: not any(tables)}
                if allowed.get(type(kind), not all(tables) or first.shape == second.shape):
                    return {**_SUMS, **_PRODUCTS}[type(kind)](first, second)
        raise ValueError


def _tree(code: str) -> ast.expr:
    if not re.fullmatch(r"[\w\s.,:+\-*/^()\[\]]*", code, re.ASCII) or "**" in code:
        raise ValueError
    code = re.sub(r"\.([*/^])", r"\1", code).replace("^", "**").replace(":", "...")
    if any(not re.fullmatch(r"[\w\s,]*", inside) for inside in re.findall(r"\[(.*?)\]", code)):
        raise ValueError
    code = re.sub(r"\[(.*?)\]", lambda found: f"[{', '.join(found[1].replace(',', ' ').split())}]", code)
    return ast.parse(code, mode="eval").body


def _without_comments(lines: list[str]) -> str:
    depth, kept = 0, []
    for line in lines:
        depth += line.strip() == "%{"
        kept.append("" if depth else _COMMENT.sub(r"\1", line) if "%" in line or "#" in line else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(kept)


def _numbers(text: str, table: str) -> np.ndarray:
    text = re.sub(r"\.\.\..*\n", " ", text.strip("[]")).replace(",", " ")
    rows = [cells for row in re.split("[;\n]", text) if (cells := row.split())]
    width = max(map(len, rows), default=0)
    check_cells(width * len(rows), table)
    matrix = np.empty((len(rows), width))
    for at, row in enumerate(rows):
        if len(row) != width:
            raise InputError(
                f"{table}, row {at + 1}: the row has {len(row)} numbers, where another has {width}"
            )
        try:
            matrix[at] = [float(cell.replace("_", "?")) for cell in row]
        except ValueError as error:
            raise InputError(f"{table}, row {at + 1}: {error}; only plain numbers are read") from None
    return matrix
