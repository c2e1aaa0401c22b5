"""EMG as the sum of every discharge's potential, at the muscle's length and between samples.

The filters that delay by a fraction of a sample are all mixtures of five fixed ones. Each discharge is therefore
added, weighted, to five branches, and each branch is filtered once.
"""

from dataclasses import dataclass

import numpy as np

from feemg.potentials.sampling import LEAD_SAMPLES, windowed_sinc
from feemg.support.arrays import Array, lagrange
from feemg.support.compiled import kernel

_HALF_TAPS = 12
_PHASES = np.linspace(0, 1, 257)


def _branches() -> tuple[Array, Array]:
    """Each branch's weight at each phase, and its taps."""
    delays = windowed_sinc(np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - _PHASES[:, None], 0.5, _HALF_TAPS)
    left, size, right = np.linalg.svd(delays, full_matrices=False)
    return (left * size).T[:5], right[:5].astype(np.float32)


_MIXTURES, _TAPS = _branches()


@dataclass(frozen=True)
class Trains:
    """One muscle's discharges in order of time, with the potentials that they draw on."""

    potentials: Array  # (row, length, sample, channel)
    lengths_mm: Array
    row: Array  # (discharge,)
    position: Array  # in samples
    length_mm: Array

    def block(self, start: int, stop: int) -> Array:
        """The samples from `start` to `stop`, as (sample, channel)."""
        _, knots, samples, channels = self.potentials.shape
        margin = samples + 2 * _HALF_TAPS
        reach = [start + LEAD_SAMPLES - samples - _HALF_TAPS + 1, stop + LEAD_SAMPLES + _HALF_TAPS - 1]
        chosen = slice(*np.searchsorted(self.position, reach))
        whole, late = np.divmod(self.position[chosen], 1)
        index, weights = lagrange(self.lengths_mm, self.length_mm[chosen], 4)
        unused = ((0, 0), (0, 4 - index.shape[1]))
        rows, weights = self.row[chosen, None] * knots + np.pad(index, unused), np.pad(weights, unused)
        mixture = np.column_stack([np.interp(late, _PHASES, branch) for branch in _MIXTURES])
        first = (whole.astype(np.int64) - LEAD_SAMPLES - start + margin) * channels
        branches = np.zeros((len(_TAPS), (stop - start + 2 * margin) * channels), dtype=np.float32)
        table = self.potentials.reshape(-1, samples * channels)
        _deposit(branches, first, table, rows, weights.astype(np.float32), mixture.astype(np.float32))
        out = np.zeros((stop - start, channels), dtype=np.float32)
        _filter(out.reshape(-1), branches, (margin + _HALF_TAPS - 1) * channels, channels, _TAPS)
        return out


@kernel
def _deposit(branches: Array, first: Array, table: Array, rows: Array, weights: Array, mixture: Array) -> None:
    blend = np.empty(table.shape[1], np.float32)
    for d in range(len(first)):
        a, b, c, e = table[rows[d, 0]], table[rows[d, 1]], table[rows[d, 2]], table[rows[d, 3]]
        wa, wb, wc, we = weights[d, 0], weights[d, 1], weights[d, 2], weights[d, 3]
        for j in range(len(blend)):
            blend[j] = wa * a[j] + wb * b[j] + wc * c[j] + we * e[j]
        for branch in range(len(branches)):
            target, share = branches[branch, first[d] :], mixture[d, branch]
            for j in range(len(blend)):
                target[j] += share * blend[j]


@kernel
def _filter(out: Array, branches: Array, origin: int, row: int, taps: Array) -> None:
    for start in range(0, len(out), 2048):  # a stretch that stays in the cache, four taps a pass
        target = out[start : start + 2048]
        for branch in range(len(branches)):
            for k in range(0, taps.shape[1], 4):
                at, source = origin + start - k * row, branches[branch]
                a, b, c, d = source[at:], source[at - row :], source[at - 2 * row :], source[at - 3 * row :]
                wa, wb, wc, wd = taps[branch, k], taps[branch, k + 1], taps[branch, k + 2], taps[branch, k + 3]
                for j in range(len(target)):
                    target[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
