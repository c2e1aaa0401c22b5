"""The one reader and the one writer of CSV tables."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from feemg.support.arrays import Array
from feemg.support.errors import InputError, warn
from feemg.support.files import PathLike, atomic, existing_file, read_text
from feemg.support.limits import require_within

type Columns = Mapping[str, Any]

_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GAP = re.compile(r"nan|na|n/a|null|#n/a", re.IGNORECASE)
_FAILED = re.compile(r"[-+]?inf|#[A-Z/0]+[!?]")  # as calculations and spreadsheets leave them
_UNIT = re.compile(r"[(\[]?([mµμun]?[vs]|mm|%|-|)[)\]]?", re.IGNORECASE)
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")


def column_key(name: str) -> str:
    """`Time (s)`, `time-s` and `TIME_S` are one name."""
    return re.sub(r"[\W_]+", "_", name.casefold().replace("%", " percent")).strip("_")


@dataclass(frozen=True)
class Table:
    path: Path
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool

    def find(self, *names: str) -> int | None:
        keys = [column_key(name) for name in self.header]
        return next((keys.index(name) for name in names if name in keys), None)

    def require(self, *names: str) -> int:
        column = self.find(*names)
        if column is None:
            raise InputError(f"{self.path} has no column {' or '.join(names)}; its columns: {', '.join(self.header)}")
        return column

    def texts(self, column: int) -> list[str]:
        return [_unescaped(row[column]) for row in self.rows]

    def numbers(self, column: int) -> Array:
        values = np.empty(len(self.rows))
        for k, row in enumerate(self.rows):
            text = row[column].replace(",", ".") if self.decimal_comma else row[column]
            try:
                values[k] = math.nan if "_" in text else float(text.replace("−", "-"))
            except ValueError:
                values[k] = math.nan
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            text = self.rows[bad[0]][column]
            cause = "is a gap" if not text or _GAP.fullmatch(text) else "is not a number"
            raise InputError(
                f'{self.path}, line {self.lines[bad[0]]}, column {self.header[column]}: "{text}" {cause} '
                f"({len(bad)} in this column); mend the cell or cut the file there"
            )
        return values

    def refuse(self, faults: Mapping[str, Array]) -> None:
        """Raise for the first row that one of these masks marks, with its message."""
        for message, wrong in faults.items():
            if wrong.any():
                row = int(np.argmax(wrong))
                raise InputError(f"{self.path}, line {self.lines[row]} ({', '.join(self.rows[row][:4])}): {message}")

    def matrix(self, columns: Iterable[int]) -> Array:
        return np.column_stack([self.numbers(column) for column in columns])


def read_table(path: PathLike, *, header: bool = True) -> Table:
    """Read a table as people save it: any usual delimiter and decimal mark, titles above it, empty rows."""
    file = existing_file(path)
    require_within("GB in a table or mesh file", file.stat().st_size / 1e9, f"split {file}, or save it as EDF or BDF")
    text = read_text(file)
    declared = re.match(r'"?sep=(.)"?\n', text, flags=re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    records = _records(file, text, delimiter)[bool(declared) :]
    start = next((k for k, (_, row) in enumerate(records) if _is_data(row)), None)
    if start is None:
        raise InputError(f"{file} holds no row of numbers")
    body = records[start:]
    width = max(len(row) for _, row in body)
    names = _header(file, records[:start], body) if header else [str(k + 1) for k in range(width)]
    for line, row in body:
        if len(row) > len(names):
            raise InputError(
                f"{file}, line {line}: {len(row)} cells under {len(names)} column names; name every column, and "
                "with decimal commas separate the columns by semicolons"
            )
        row.extend([""] * (len(names) - len(row)))
    if len(names) == 1 and body[-1][0] - body[0][0] >= len(body):
        warn(f"{file}: empty lines between the values were skipped; if they are gaps, cut the file there")
    rows = [row for _, row in body]
    return Table(file, tuple(names), rows, [line for line, _ in body], _decimal_comma(file, body, delimiter))


def _delimiter(text: str) -> str:
    tail = [line for line in text.rstrip()[-200_000:].split("\n") if line.strip(" \t;,|") and line[0] != "#"][-20:]
    bare = [re.sub(r'"[^"]*"', "", line) for line in tail]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in bare) >= max(len(bare), 1):
            return mark
    return ","


def _records(file: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    records = []
    try:
        for cells in reader:
            row = [cell.strip().strip("\u200b") for cell in cells]
            while row and not row[-1]:
                row.pop()
            if row and (_is_value(row[0]) or not row[0].startswith("#")):
                records.append((reader.line_num, row))
    except csv.Error as failure:
        raise InputError(f"{file}, line {reader.line_num}: {failure}; save it again as CSV") from None
    return records


def _is_value(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (_NUMBER, _GAP, _FAILED))


def _is_data(row: list[str]) -> bool:
    names_the_time = column_key(row[0]).startswith("time")  # the channels beside it may be named 1, 2, 3
    return 2 * sum(map(_is_value, row)) >= sum(map(bool, row)) and not names_the_time


def _header(file: Path, above: list[tuple[int, list[str]]], body: list[tuple[int, list[str]]]) -> list[str]:
    if not above:
        raise InputError(f"{file}, line {body[0][0]}: numbers where column names belong; add a header row of names")
    widest = max(len(row) for _, row in above)
    line, row = next((line, row) for line, row in reversed(above) if len(row) == widest)
    if line != above[-1][0]:
        raise InputError(f'{file}, line {above[-1][0]}: "{above[-1][1][0]}" is not a number; mend or remove the line')
    if len(above) > 1 and len(above[-2][1]) == widest > 1 and all(map(_UNIT.fullmatch, row)):
        raise InputError(f"{file}, line {line}: a row of units; remove it, and name a column in mV as NAME (mV)")
    names = [_unescaped(cell) for cell in row]
    if "" in names:
        raise InputError(f"{file}, line {line}: column {names.index('') + 1} has no name; name or remove it")
    name, count = Counter(name.casefold() for name in names).most_common(1)[0]
    if count > 1:
        raise InputError(f"{file}, line {line}: the column {name} appears {count} times; keep one row of unique names")
    return names


def _decimal_comma(file: Path, body: list[tuple[int, list[str]]], delimiter: str) -> bool:
    def marked(mark: str) -> list[tuple[int, str]]:
        return [(line, cell) for line, row in body[:2000] for cell in row if mark in cell and _NUMBER.fullmatch(cell)]

    commas, points = marked(","), marked(".")
    grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    if commas and (points or (grouped and delimiter != ";")):
        line, cell = commas[0]
        raise InputError(
            f'{file}, line {line}: "{cell}" may hold a decimal comma or a thousands separator; '
            "use one decimal mark throughout, and no thousands separators"
        )
    return bool(commas) or (delimiter == ";" and not points)


def _unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].lstrip("'").startswith(_FORMULA_START) else text


def as_cell(value: object) -> str:
    """Numbers in full; text with a leading quote where a spreadsheet would run it as a formula."""
    if isinstance(value, str):
        return "'" + value if value.lstrip("'").startswith(_FORMULA_START) else value
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.{9 if isinstance(value, np.float32) else 12}g}"
    return str(value)


def write_rows(path: Path, header: Sequence[str] | None, rows: Iterable[Iterable[Any]], delimiter: str = ",") -> None:
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        if header:
            writer.writerow(map(as_cell, header))
        writer.writerows(map(as_cell, row) for row in rows)


def write_columns(path: Path, columns: Columns) -> None:
    write_rows(path, list(columns), zip(*columns.values(), strict=True))


def columns_of(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, Array]:
    return {name: np.array([row[k] for row in rows]) for k, name in enumerate(names)}
