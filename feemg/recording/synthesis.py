"""EMG as the sum of every discharge's potential, at the muscle's length and between samples."""

from dataclasses import dataclass

import numpy as np

from feemg.potentials.sampling import LEAD_SAMPLES, windowed_sinc
from feemg.support.arrays import Array, lagrange
from feemg.support.compiled import kernel

_HALF_TAPS = 12
_PHASES = 256
_DELAYS = windowed_sinc(
    np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - np.linspace(0, 1, _PHASES + 1)[:, None], 0.5, _HALF_TAPS
).astype(np.float32)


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
        span = samples + 2 * _HALF_TAPS
        chosen = slice(*np.searchsorted(self.position, [start + LEAD_SAMPLES - span, stop + LEAD_SAMPLES + _HALF_TAPS]))
        order = np.argsort(self.row[chosen], kind="stable")  # a unit's discharges in turn keep its potentials cached
        position = self.position[chosen][order]
        index, weights = lagrange(self.lengths_mm, self.length_mm[chosen][order], 4)
        margin = 2 * span
        out = np.zeros((stop - start + 2 * margin, channels), dtype=np.float32)
        first = np.floor(position).astype(np.int64) - LEAD_SAMPLES + 1 - _HALF_TAPS - start + margin
        table = self.potentials.reshape(-1, samples * channels)
        rows = self.row[chosen][order, None] * knots + index
        _add(out.reshape(-1), channels, table, rows, weights.astype(np.float32), first, position % 1, _DELAYS)
        return out[margin:-margin]


@kernel
def _add(
    out: Array, channels: int, table: Array, rows: Array, weights: Array, first: Array, late: Array, delays: Array
) -> None:
    size, taps = table.shape[1], delays.shape[1]
    pad = (taps - 1) * channels
    padded, h = np.zeros(size + 2 * pad, np.float32), np.empty(taps, np.float32)
    blend = padded[pad : pad + size]
    for d in range(len(first)):
        blend[:] = 0
        for k in range(rows.shape[1]):
            knot, weight = table[rows[d, k]], weights[d, k]
            for j in range(size):
                blend[j] += weight * knot[j]
        phase = int(late[d] * _PHASES)
        for k in range(taps):
            h[k] = delays[phase, k] + (late[d] * _PHASES - phase) * (delays[phase + 1, k] - delays[phase, k])
        for k in range(0, taps, 6):  # six taps a pass, which spares five sixths of the writes
            target = out[(first[d] + k) * channels :][: size + 5 * channels]
            x0, x1, x2 = padded[pad:], padded[pad - channels :], padded[pad - 2 * channels :]
            x3, x4, x5 = padded[pad - 3 * channels :], padded[pad - 4 * channels :], padded[pad - 5 * channels :]
            h0, h1, h2, h3, h4, h5 = h[k], h[k + 1], h[k + 2], h[k + 3], h[k + 4], h[k + 5]
            for j in range(len(target)):
                target[j] += h0 * x0[j] + h1 * x1[j] + h2 * x2[j] + h3 * x3[j] + h4 * x4[j] + h5 * x5[j]
