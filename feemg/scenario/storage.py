"""OpenSim's .sto and .mot tables."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feemg.support.arrays import Array
from feemg.support.errors import InputError
from feemg.support.files import existing_file, read_text
from feemg.support.limits import require_within


@dataclass(frozen=True)
class Storage:
    path: Path
    header: str  # the free text above the table
    time_s: Array
    columns: dict[str, Array]

    def fact(self, name: str) -> str | None:
        found = re.search(rf"(?im)^\s*{name}\s*=\s*(\S+)", self.header)
        return found[1].lower() if found else None


def read_storage(path: str) -> Storage:
    file = existing_file(path)
    require_within("GB in a table or mesh file", file.stat().st_size / 1e9, f"shorten {file}")
    lines = read_text(file).split("\n")
    end = next((k for k, line in enumerate(lines) if line.strip(' \t"').lower() == "endheader"), None)
    if end is None:
        raise InputError(f"{file} has no line endheader, so it is none of OpenSim's tables")
    rows = [(number, line.strip()) for number, line in enumerate(lines, 1) if number > end + 1 and line.strip()]
    if len(rows) < 3:
        raise InputError(f"{file} holds fewer than two rows of numbers")
    names = [name.strip(' "') for name in re.split("\t+" if "\t" in rows[0][1] else r"\s+", rows[0][1])]
    if names[0].lower() != "time":
        raise InputError(f'{file}, line {rows[0][0]}: the first column must be time, and is "{names[0]}"')
    values = np.array([_numbers(file, number, line, len(names), number == rows[-1][0]) for number, line in rows[1:]])
    steps = np.diff(values[:, 0], append=np.inf)
    if not np.all(steps >= 0):
        raise InputError(f"{file}, line {rows[2 + int(np.argmin(steps[:-1] >= 0))][0]}: times must rise")
    kept = values[steps > 0]  # an integrator may repeat a time
    storage = Storage(file, "\n".join(lines[:end]), kept[:, 0], dict(zip(names[1:], kept.T[1:], strict=True)))
    if (stated := storage.fact("nRows") or "0").isdigit() and int(stated) > len(values):
        raise InputError(f"{file} is truncated: its header promises {stated} rows, and it holds {len(values)}")
    return storage


def _numbers(file: Path, number: int, line: str, count: int, is_last: bool) -> list[float]:
    cells = line.split()
    if len(cells) != count:
        cause = "; the file is truncated" if is_last and len(cells) < count else ""
        raise InputError(f"{file}, line {number}: {len(cells)} values under {count} names{cause}")
    values = []
    for cell in cells:
        try:
            values.append(np.nan if "nan" in cell.lower() or "#" in cell else float(cell.strip('"')))
        except ValueError:
            raise InputError(f'{file}, line {number}: "{cell}" is not a number') from None
    return values
