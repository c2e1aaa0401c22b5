"""Takes from unit potentials what no montage can show, so that they sum quickly and take little room in a file."""

import numpy as np

from feemg.support.arrays import Array, rounded_to_bits

_TAIL_ENERGY = 2e-10
_OF_THE_DETAIL, _OF_THE_PEAK = 2.0**-14, 2.0**-17


def spans_of(potentials: Array) -> Array:
    """(..., start and stop) for (..., sample, channel): the samples that hold all but its faint tails."""
    energy = np.cumsum(np.einsum("...c,...c->...", potentials, potentials), axis=-1, dtype=float)
    start = np.sum(energy < _TAIL_ENERGY * energy[..., -1:], axis=-1)
    return np.stack([start, 1 + np.sum(energy < (1 - _TAIL_ENERGY) * energy[..., -1:], axis=-1)], axis=-1)


def trim(potentials: Array) -> None:
    """In place, for one unit's (length, sample, channel): its faint tails become 0, and the rest loses idle digits."""
    spans = spans_of(potentials)
    potentials[:, : spans[:, 0].min()] = 0
    potentials[:, spans[:, 1].max() :] = 0

    # A spatial filter leaves little of a deep unit, so the step is set by the differences among its channels.
    middle = potentials[len(potentials) // 2]
    differences = np.diff(middle, min(3, middle.shape[1] - 1))
    detail = np.quantile(np.sqrt(np.mean(differences**2, axis=0)), 0.25)
    peaks = np.abs(potentials).max(axis=(0, 1))
    step = np.minimum(_OF_THE_DETAIL * detail, _OF_THE_PEAK * peaks)
    potentials[:] = rounded_to_bits(potentials, np.maximum(step, 2.0**-26 * peaks + 1e-30))
