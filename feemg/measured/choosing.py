"""Chooses the EMG among a file's traces, and brings it to microvolts."""

import fnmatch
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from feemg.measured.names import doubt, names_emg
from feemg.measured.traces import Trace
from feemg.measured.units import is_blank, is_counts, microvolts, split_unit
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value, suggest

_LIKELY_UV = 2.0, 20_000.0  # the standard deviation of the strongest channel
_POSSIBLE_UV = 0.01, 20_000.0  # outside this, even a stated unit is doubted
_GIVE_A_COUNT = 'give the size of one with --unit, as "0.195 uV"'


@dataclass
class Choice:
    traces: list[Trace]
    left_out: dict[str, str] = field(default_factory=dict)  # the reason, by name

    def keep(self, wanted: Sequence[bool], reason: str | Callable[[Trace], str]) -> None:
        """Unless that would leave none."""
        if any(wanted):
            for trace in (trace for trace, is_wanted in zip(self.traces, wanted, strict=True) if not is_wanted):
                self.left_out[trace.name] = reason(trace) if callable(reason) else reason
            self.traces = [trace for trace, is_wanted in zip(self.traces, wanted, strict=True) if is_wanted]


def with_unique_names(traces: list[Trace]) -> None:
    counts, seen = Counter(trace.name for trace in traces), Counter[str]()
    for number, trace in enumerate(traces, 1):
        seen[trace.name] += 1
        if not trace.name or counts[trace.name] > 1:
            trace.name = f"{trace.name} #{seen[trace.name]}" if trace.name else f"ch{number}"


def _is_other_quantity(trace: Trace) -> bool:
    return not (microvolts(trace.unit) or is_blank(trace.unit) or is_counts(trace.unit))


def _says_emg(trace: Trace) -> bool:
    return names_emg(f"{trace.name} {trace.about}")


def _doubt(trace: Trace) -> int:
    if trace.place:
        return 0
    if _says_emg(trace):
        return 2 * (doubt(trace.name) == 2 and not (microvolts(trace.unit) and trace.about.strip() == "EMG"))
    return max(doubt(trace.name), doubt(trace.about))


def likely_emg(file: Path, traces: list[Trace]) -> Choice:
    if all(map(_is_other_quantity, traces)):
        found = ", ".join(f"{trace.name} ({trace.unit})" for trace in traces[:12])
        raise InputError(f"{file} has no channel in V, mV or µV" + f"; it holds {found}" * bool(traces))
    choice = Choice(traces)
    choice.keep([not _is_other_quantity(trace) for trace in traces], lambda trace: f"in {trace.unit}")
    doubts = [_doubt(trace) for trace in choice.traces]
    choice.keep([own == min(doubts) for own in doubts], "by its name")
    if any(microvolts(trace.unit) for trace in choice.traces):
        are_named = any(_says_emg(trace) for trace in choice.traces)
        may_be = [trace.unit is None and (_says_emg(trace) or not are_named) for trace in choice.traces]
        choice.keep(
            [bool(microvolts(t.unit)) or own for t, own in zip(choice.traces, may_be, strict=True)], "no voltage"
        )
    rates = [trace.rate_hz or 0 for trace in choice.traces]
    best = max((_says_emg(trace), rate) for trace, rate in zip(choice.traces, rates, strict=True))[1]
    is_kept = [abs(rate - best) <= 1e-5 * best or not rate for rate in rates]
    choice.keep(is_kept, lambda trace: f"at {trace.rate_hz:g} Hz")
    return choice


def named(file: Path, traces: list[Trace], channels: str | Sequence[str | int]) -> Choice:
    """By name, with or without its unit; by a pattern with `*`; or by numbers from 1, as in `3` or `1-64`."""
    names = [trace.name for trace in traces]
    if isinstance(channels, str):
        channels = [channels] if channels in names else channels.split(",")
    numbers = [number for word in channels for number in _matches(file, names, str(word).strip())]
    chosen = [traces[number] for number in dict.fromkeys(numbers)]
    if not chosen:
        raise bad_value("channels", list(channels), "name at least one")
    if other := next(filter(_is_other_quantity, chosen), None):
        raise bad_value("channels", other.name, f"it is in {other.unit}, which is no voltage")
    rates = {f"{trace.rate_hz:.5g} Hz": trace.name for trace in chosen if trace.rate_hz}
    if len(rates) > 1:
        found = " and ".join(f"{name} has {rate}" for rate, name in rates.items())
        raise bad_value("channels", list(channels), f"{found}; choose channels of one rate")
    return Choice(chosen, {name: "not asked for" for k, name in enumerate(names) if k not in set(numbers)})


def _matches(file: Path, names: list[str], word: str) -> list[int]:
    folded = word.casefold()
    for found in (
        [k for k, name in enumerate(names) if name == word],
        [k for k, name in enumerate(names) if folded in (name.casefold(), split_unit(name)[0].casefold())],
        [k for k, name in enumerate(names) if fnmatch.fnmatchcase(name.casefold(), folded.replace("[", "[[]"))],
    ):
        if found:
            return found
    if (span := re.fullmatch(r"(\d+)(?:-(\d+))?", word)) and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
        return list(range(int(span[1]) - 1, int(span[2] or span[1])))
    parts = [
        k for k, name in enumerate(names) if re.search(rf"(?<![^\W_]){re.escape(folded)}(?![^\W_])", name.casefold())
    ]
    if len(parts) == 1 and not span:
        return parts
    raise bad_value("channels", word, f"{file} has no such channel among its {len(names)}; {suggest(word, names)}")


def in_microvolts(file: Path, traces: list[Trace], unit: str | None) -> tuple[Array, str, str]:
    """(sample, channel), the words for the unit, and a doubt about it if there is one."""
    given = microvolts(unit)
    if unit is not None and given is None:
        raise bad_value("unit", unit, 'give V, mV, uV or nV, or the size of one count, as "0.195 uV"')
    if not given and (raw := next((trace for trace in traces if is_counts(trace.unit)), None)):
        raise InputError(f"{file}: {raw.name} holds raw counts ({raw.unit}); {_GIVE_A_COUNT}")
    count, stated = min(len(trace.values) for trace in traces), [microvolts(trace.unit) for trace in traces]
    sizes = [float(np.std(trace.values[:count])) if count else 0.0 for trace in traces]
    stated_size = max(size * (scale or 0) for size, scale in zip(sizes, stated, strict=True))
    misgiving = ""
    if given and all(stated) and (other := next((own for own in traces if microvolts(own.unit) != given), None)):
        if _POSSIBLE_UV[0] < stated_size < _POSSIBLE_UV[1]:
            raise bad_value("unit", unit, f"{file} itself says {other.unit} for {other.name}; leave it out")
        stated, misgiving = [None] * len(traces), f"the file's own unit, {other.unit}, was overruled"
    elif stated_size and not _POSSIBLE_UV[0] < stated_size < _POSSIBLE_UV[1]:
        misgiving = f"an RMS of {stated_size:.3g} µV is unlikely at the skin; for an amplifier's gain, use --unit"
    elif not given and (unstated := [k for k, scale in enumerate(stated) if not scale]):
        misgiving = _misgiving(max(sizes[k] for k in unstated), [traces[k].values for k in unstated])
        misgiving = misgiving or f"{traces[unstated[0]].name} has no unit, and was taken as µV" * any(stated)

    emg = np.empty((count, len(traces)), order="F")
    for column, trace, scale in zip(emg.T, traces, stated, strict=True):
        column[:] = trace.values[:count]
        column *= scale or given or 1.0
    otherwise = f"{unit} as given" if given else "µV, as no unit is stated"
    words = [
        str(trace.unit).strip("()[] ") if scale else otherwise for trace, scale in zip(traces, stated, strict=True)
    ]
    return emg, " and ".join(dict.fromkeys(words)), misgiving


def _misgiving(size: float, columns: list[Array]) -> str:
    if 0 < size < _LIKELY_UV[0]:
        return (
            f"an RMS of {size:.2g} is too small for µV; if it is in {'V' if size < 2e-3 else 'mV'}, say so with --unit"
        )
    are_counts = any(
        np.all(own == np.round(own)) and own.min() >= 0 and own.mean() > 100 and own.std()
        for own in columns
        if len(own)
    )
    if size > _LIKELY_UV[1] or (size and are_counts):
        return f"the values look like raw counts, and not like µV; {_GIVE_A_COUNT}"
    return ""
