"""Kernels that bin each fibre's lead field by the time at which the wave arrives there.

With G(τ) the sum of the lead field at the two fronts, a fibre's potential is σi π a² ∫ V'(v (t − τ)) dG(τ).
The steps of G go into bins by time and velocity class; the convolution with V' is then done once for the unit.
Places along a fibre are counted in the library's sample points.
"""

import numpy as np

from feemg.library.library import NEAREST_MM
from feemg.support.arrays import Array
from feemg.support.compiled import kernel

_NEAR_MM = 3.0  # within this distance of a needle the field is too sharp for the bins, and is filtered first
_SUBSTEPS = 16


@kernel
def _cubic(place: float, points: int) -> tuple[int, np.float32, np.float32, np.float32, np.float32]:
    first = min(max(int(place) - 1, 0), points - 4)
    x = place - first
    return (
        first,
        np.float32(-(x - 1) * (x - 2) * (x - 3) / 6),
        np.float32(x * (x - 2) * (x - 3) / 2),
        np.float32(-x * (x - 1) * (x - 3) / 2),
        np.float32(x * (x - 1) * (x - 2) / 6),
    )


@kernel
def _mix(templates: Array, index: Array, weights: Array, out: Array) -> None:
    """Four rows a pass, which spares three quarters of the writes."""
    out[:] = 0
    for k in range(0, len(index) - 3, 4):
        a, b, c, d = templates[index[k]], templates[index[k + 1]], templates[index[k + 2]], templates[index[k + 3]]
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(len(out)):
            out[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
    for k in range(len(index) - len(index) % 4, len(index)):
        a, wa = templates[index[k]], weights[k]
        for j in range(len(out)):
            out[j] += wa * a[j]


@kernel
def bin_fields(
    ohms: Array, index: Array, weights: Array, places: Array, strides: Array, classes: Array, shares: Array, bins: Array
) -> None:
    """`places` is (fibre, start and end plate and stop and lag); `shares` (fibre, 2) go to a class and the next.

    The lag is how far the fronts would have come while the end plate waits for its nerve.
    """
    points, row = ohms.shape[1], np.uint64(ohms.shape[2])
    field = np.empty(ohms[0].size, np.float32)
    templates, sums = ohms.reshape(len(ohms), -1), np.zeros(bins[0].size + ohms.shape[2], np.float32)
    two, three = row + row, row + row + row  # unsigned offsets into flat arrays let the loops vectorise
    for f in range(len(index)):
        _mix(templates, index[f], weights[f], field)
        start, endplate, stop, lag = places[f, 0], places[f, 1], places[f, 2], places[f, 3]
        count = int(np.ceil((max(endplate - start, stop - endplate) + lag) / strides[f]))
        for n in range(count + 1):
            reach = max(n * strides[f] - lag, 0.0)
            ahead, a0, a1, a2, a3 = _cubic(min(endplate + reach, stop), points)
            behind, b0, b1, b2, b3 = _cubic(max(endplate - reach, start), points)
            i, k, at = np.uint64(ahead) * row, np.uint64(behind) * row, np.uint64(n) * row
            for c in range(row):
                sums[at + c] = (
                    a0 * field[i + c] + a1 * field[i + row + c] + a2 * field[i + two + c] + a3 * field[i + three + c]
                ) + (b0 * field[k + c] + b1 * field[k + row + c] + b2 * field[k + two + c] + b3 * field[k + three + c])
        slow, fast = bins[classes[f]].reshape(-1), bins[classes[f] + 1].reshape(-1)
        to_slow, to_fast = shares[f, 0], shares[f, 1]
        for j in range(np.uint64(count) * row):
            step = sums[j + row] - sums[j]
            slow[j] += to_slow * step
            fast[j] += to_fast * step


@kernel
def _inverse_distance(path: Array, place: float, axis: Array, ratio: float) -> float:
    """`path` is taken from the needle."""
    i, w0, w1, w2, w3 = _cubic(place, len(path))
    along, squared = 0.0, 0.0
    for j in range(3):
        offset = w0 * path[i, j] + w1 * path[i + 1, j] + w2 * path[i + 2, j] + w3 * path[i + 3, j]
        along += offset * axis[j]
        squared += offset * offset
    return float(1 / np.sqrt(ratio * max(squared - along * along, NEAREST_MM**2) + along * along))


@kernel
def _at_fronts(path: Array, place: Array, reach: float, axis: Array, ratio: float) -> float:
    reach = max(reach - place[3], 0.0)
    ahead, behind = min(place[1] + reach, place[2]), max(place[1] - reach, place[0])
    return _inverse_distance(path, ahead, axis, ratio) + _inverse_distance(path, behind, axis, ratio)


@kernel
def bin_needle(
    paths: Array,
    axis: Array,
    ratio: float,
    index: Array,
    weights: Array,
    places: Array,
    strides: Array,
    classes: Array,
    shares: Array,
    bins: Array,
) -> None:
    """The exact part of one needle's field, less its constant factor, into `bins` (class, time)."""
    flat = np.empty(paths.shape[1] * 3)
    path, templates = flat.reshape(-1, 3), paths.reshape(len(paths), -1)
    for f in range(len(index)):
        _mix(templates, index[f], weights[f], flat)
        place, before = places[f], 0.0
        for n in range(int(np.ceil((max(place[1] - place[0], place[2] - place[1]) + place[3]) / strides[f])) + 3):
            now = _at_fronts(path, place, n * strides[f], axis, ratio)
            if now > 1 / _NEAR_MM:
                now = 0.0
                for sub in range(1 - 2 * _SUBSTEPS, 2 * _SUBSTEPS):
                    x = abs(sub) / _SUBSTEPS  # the cardinal function of cubic interpolation
                    weight = (x + 1) * (x - 1) * (x - 2) / 2 if x < 1 else -(x - 1) * (x - 2) * (x - 3) / 6
                    now += (
                        weight / _SUBSTEPS * _at_fronts(path, place, abs(n + sub / _SUBSTEPS) * strides[f], axis, ratio)
                    )
            if n:
                bins[classes[f], n - 1] += shares[f, 0] * (now - before)
                bins[classes[f] + 1, n - 1] += shares[f, 1] * (now - before)
            before = now
