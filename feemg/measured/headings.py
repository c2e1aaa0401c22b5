"""The rows that head a table's columns: names, devices, units and rates."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from feemg.measured.facts import Facts, facts_in
from feemg.measured.names import names_a_clock, names_a_counter
from feemg.measured.units import is_blank, is_unit, seconds, split_unit
from feemg.support.cells import bad_cell, unescaped
from feemg.support.errors import InputError
from feemg.support.sheets import Line, Sheet

_RATE = re.compile(r"(\d+(?:[.,]\d+)?) ?(k?hz|s)", re.IGNORECASE)
_QUALIFIER = re.compile(r"(un)?cal|raw|\d+( samples)?", re.IGNORECASE)
_FACT = re.compile(r"[^:=]*[:=]\s*|.*=.*|%.*|.*:\s+\S*\d\S*( \w+)?")


@dataclass(frozen=True)
class Heading:
    name: str  # empty if the file gives none
    unit: str | None = None
    rate_hz: float | None = None
    about: str = ""
    zero: float = 0.0

    @property
    def keeps_time(self) -> bool:
        return names_a_clock(self.name) or names_a_counter(self.name)


def headings_of(sheet: Sheet) -> tuple[list[Heading], Facts]:
    above, width = list(sheet.above), max(len(line.cells) for line in sheet.sample)
    units: list[str] = []
    rates: list[str] = []
    while len(above) > 1 and not _is_fact(above[-1], sheet):
        cells = above[-1].cells
        if _mostly(cells, _RATE.fullmatch):
            rates = rates or cells
        elif _mostly(cells, is_unit) and len(above[-2].cells) >= len(cells) - 1:
            units = cells
        elif not (all(map(_QUALIFIER.fullmatch, filter(None, cells))) and len(above[-2].cells) >= width):
            break
        above.pop()
    names = _names(sheet, above, width)
    facts = facts_in(above[:-1] if names else above)
    count = max(len(names), width)
    upper = [_spread(line.cells, count) for line in above[-4:-1] if names and _heads_columns(line, names)][::-1]
    units, rates, names = ([*row, *[""] * count][:count] if row else [] for row in (units, rates, names))
    headings = [
        Heading(
            name,
            (units[k] if units and not is_blank(units[k]) else split_unit(names[k])[1] or ("" if units else None)),
            _rate_of(rates[k]) if rates else None,
            " ".join(row[k] for row in upper),
        )
        for k, name in enumerate(_distinct(names, upper))
    ]
    return _described(headings or [Heading("")] * count, facts), facts


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return 3 * sum(bool(test(cell)) for cell in filled) >= 2 * len(filled) > 0


def _is_fact(line: Line, sheet: Sheet) -> bool:
    text = line.text if sheet.delimiter == " " else line.cells[0]
    return line.is_comment or (line.is_data and not _QUALIFIER.fullmatch(line.cells[-1])) or bool(_FACT.fullmatch(text))


def _names(sheet: Sheet, above: list[Line], width: int) -> list[str]:
    """Those in the last line above the numbers, if it is a header. NumPy writes its header as a comment."""
    if not above:
        return []
    line = above[-1]
    if _is_fact(line, sheet) or line.is_data:
        cells = [cell for cell in (line.cells[0].lstrip("#% "), *line.cells[1:]) if cell]
        is_header = line.text[0] in "#%" and len(cells) == width > 1 and not re.search("[:={]", line.text)
        return cells if is_header else []
    names = [unescaped(cell) for cell in line.cells]
    if sheet.delimiter == " ":  # a unit in brackets belongs to the word before it
        names = re.findall(r"\S+(?: +[(\[][^)\]]*[)\]])?", line.text) if '"' not in line.text else names
    if len(names) >= width:
        return names
    if any(len(other.cells) == width and not _is_fact(other, sheet) for other in above[:-1]):
        raise InputError(f"{sheet.path}, line {line.number}: {bad_cell(names[0])}; mend or remove the line")
    if len(names) > 1 or (width == 2 and sheet.delimiter == "," and "." not in sheet.sample[0].text):
        raise sheet.too_wide(next(row for row in sheet.sample if len(row.cells) > len(names)), len(names))
    return []  # a title


def _heads_columns(line: Line, names: list[str]) -> bool:
    return 1 < len(line.cells) <= len(names) and not line.is_data and not line.cells[0].endswith((":", "="))


def _spread(cells: list[str], count: int) -> list[str]:
    """A device's name stands over the first of its columns only."""
    spread = [""]
    for cell in [*cells, *[""] * (count - len(cells))]:
        spread.append(cell or spread[-1])
    return spread[1:]


def _distinct(names: list[str], upper: list[list[str]]) -> list[str]:
    """Names that repeat get their device's in front."""
    counts = Counter(name for name in names if not names_a_clock(name))
    options = [
        [f"{row[k]}: {name}" if counts[name] > 1 and row[k] else name for k, name in enumerate(names)] for row in upper
    ]
    return max([names, *options], key=lambda own: len(set(own)))


def _rate_of(cell: str) -> float | None:
    if not (found := _RATE.fullmatch(cell)) or not (value := float(found[1].replace(",", "."))):
        return None
    return 1 / value if seconds(found[2]) else value * (1000 if found[2].lower() == "khz" else 1)


def _described(headings: list[Heading], facts: Facts) -> list[Heading]:
    """With what the lines above say of each channel: by its name, or else by its place."""
    named = {own.name: own for own in facts.channels if own.name}
    places = list(range(len(headings)))
    if len(facts.channels) != len(places):
        places = [k for k in places if not headings[k].keeps_time]
    if len(facts.channels) == len(places) - 1 and not headings[0].name:
        places = places[1:]
    placed = dict(zip(places, facts.channels, strict=True)) if len(places) == len(facts.channels) else {}
    found = []
    for k, heading in enumerate(headings):
        if own := named.get(heading.name) or placed.get(k):
            unit, rate = heading.unit or own.unit, heading.rate_hz or own.rate_hz
            heading = Heading(heading.name or own.name, unit, rate, f"{heading.about} {own.about}", own.zero)
        found.append(
            heading if heading.unit or not facts.unit or heading.keeps_time else replace(heading, unit=facts.unit)
        )
    return found
