"""EMG as the sum of every discharge's potential, at the muscle's length and between samples.

The filters that delay by a fraction of a sample are all mixtures of five fixed ones. Each discharge is therefore
added, weighted, to five branches, and each branch is filtered once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feemg.potentials.sampling import LEAD_SAMPLES, windowed_sinc
from feemg.potentials.trimming import spans_of
from feemg.support.arrays import Array, lagrange
from feemg.support.compiled import kernel
from feemg.support.lanes import LANES, aligned_zeros, load, padded, store

_HALF_TAPS = 12
_TILE = 1024  # values of each branch that are filled at a time, and stay in the nearest cache
_PHASES = np.linspace(0, 1, 257)


def _branches() -> tuple[Array, Array]:
    """Each branch's weight at each phase, and its taps."""
    delays = windowed_sinc(np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - _PHASES[:, None], 0.5, _HALF_TAPS)
    left, size, right = np.linalg.svd(delays, full_matrices=False)
    return (left * size).T[:5], right[:5].astype(np.float32)


_MIXTURES, _TAPS = _branches()


class Table:
    """Room for potentials. A run of lanes of zeros lies on either side of each, since the kernel reads whole runs."""

    def __init__(self, rows: int, lengths: int, samples: int, channels: int) -> None:
        size = padded(samples * channels) + 2 * LANES
        self.whole = aligned_zeros(rows, lengths, size)
        self.potentials = self.whole[..., LANES : LANES + samples * channels].reshape(rows, lengths, samples, channels)


@dataclass(frozen=True)
class Trains:
    """One muscle's discharges in order of time, with the potentials that they draw on."""

    table: Table
    lengths_mm: Array
    row: Array  # (discharge,)
    position: Array  # in samples
    length_mm: Array

    @property
    def potentials(self) -> Array:
        """(row, length, sample, channel)"""
        return self.table.potentials

    @cached_property
    def _spans(self) -> Array:
        return spans_of(self.potentials)

    def block(self, start: int, stop: int) -> Array:
        """The samples from `start` to `stop`, as (sample, channel)."""
        _, knots, samples, channels = self.potentials.shape
        table, spans = self.table.whole, self._spans
        reach = [start + LEAD_SAMPLES - samples - _HALF_TAPS + 1, stop + LEAD_SAMPLES + _HALF_TAPS - 1]
        chosen = slice(*np.searchsorted(self.position, reach))
        row, (whole, late) = self.row[chosen], np.divmod(self.position[chosen], 1)
        index, weights = lagrange(self.lengths_mm, self.length_mm[chosen], 4)
        unused = ((0, 0), (0, 4 - index.shape[1]))
        own = spans[row[:, None], index]
        span = np.column_stack([own[..., 0].min(axis=1), own[..., 1].max(axis=1)])
        sources = (
            (row[:, None] * knots + np.pad(index, unused, "edge")) * table.shape[2] + LANES + span[:, :1] * channels
        )
        mixture = np.column_stack([np.interp(late, _PHASES, branch) for branch in _MIXTURES])
        shares = np.hstack([np.pad(weights, unused), mixture]).astype(np.float32)

        # The branches begin as many samples before the block as the filter reaches back.
        targets = (whole.astype(np.int64)[:, None] - LEAD_SAMPLES + span - (start - _HALF_TAPS)) * channels
        order, size = (
            np.argsort(targets[:, 0], kind="stable"),
            padded((stop - start + 2 * _HALF_TAPS) * channels + LANES),
        )
        branches = aligned_zeros(len(_TAPS), size)
        _deposit(branches, targets[order], table, sources[order], shares[order])
        out = np.empty(padded((stop - start) * channels), dtype=np.float32)
        _filter(out, branches, channels, _TAPS)
        return out[: (stop - start) * channels].reshape(-1, channels)


@kernel
def _deposit(branches: Array, targets: Array, table: Array, sources: Array, shares: Array) -> None:
    """For each discharge: where it starts and stops, where its four lengths lie, and their and the branches' shares."""
    size, oldest = branches.shape[1], 0
    for tile in range(0, size, _TILE):
        while oldest < len(targets) and targets[oldest, 1] <= tile:
            oldest += 1
        for d in range(oldest, len(targets)):
            first = targets[d, 0]
            if first >= tile + _TILE:
                break
            a, b, c, e = sources[d, 0] - first, sources[d, 1] - first, sources[d, 2] - first, sources[d, 3] - first
            wa, wb, wc, we = shares[d, 0], shares[d, 1], shares[d, 2], shares[d, 3]
            mixture = shares[d, 4], shares[d, 5], shares[d, 6], shares[d, 7], shares[d, 8]
            for j in range(max(tile, first - first % LANES), min(tile + _TILE, targets[d, 1], size), LANES):
                blend = wa * load(table, a + j) + wb * load(table, b + j)
                blend = blend + wc * load(table, c + j) + we * load(table, e + j)
                for branch in range(len(mixture)):
                    at = branch * size + j
                    store(branches, at, load(branches, at) + mixture[branch] * blend)


@kernel
def _filter(out: Array, branches: Array, row: int, taps: Array) -> None:
    size, last = branches.shape[1], (taps.shape[1] - 1) * row
    for j in range(0, len(out), LANES):
        a = b = c = d = np.float32(0) * load(branches, j)  # four sums, so that none waits for the last addition
        for branch in range(len(branches)):
            for k in range(0, taps.shape[1], 4):
                at = branch * size + j + last - k * row
                a = a + taps[branch, k] * load(branches, at)
                b = b + taps[branch, k + 1] * load(branches, at - row)
                c = c + taps[branch, k + 2] * load(branches, at - 2 * row)
                d = d + taps[branch, k + 3] * load(branches, at - 3 * row)
        store(out, j, (a + b) + (c + d))
