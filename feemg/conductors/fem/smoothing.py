"""Takes the kinks of a free mesh out of lead fields. The source would turn them into noise."""

import numpy as np
from scipy.interpolate import make_lsq_spline

from feemg.support.arrays import Array, arc_length, graded


def smoothed(ohms: Array, paths_mm: Array, contacts_mm: Array, degree: int) -> Array:
    """The least-squares quintic splines through fields (template, point, channel) from elements of this degree.

    Knots lie a share of the fibre's distance from the contact apart, which is the shortest scale of its true field.
    The share falls with the degree, so that a higher order also reveals what the smoothing takes away.
    """
    share = min(0.7, 1.8 / degree)
    length, along = float(np.median(arc_length(paths_mm)[:, -1])), np.linspace(0, 1, ohms.shape[1])
    distance = np.column_stack([np.linalg.norm(paths_mm - c, axis=-1).min(axis=1) for c in contacts_mm])
    levels = np.floor(4 * np.log2(np.clip(share * distance / length, 2 * along[1], 0.1)))
    result = ohms.transpose(0, 2, 1).copy()
    for level in np.unique(levels):
        step = 2 ** (level / 4)
        # The fields bend more sharply where the muscle meets its tendons.
        knots = graded(0, 1, lambda x, h=step: np.minimum(h, max(h / 2, 2 * along[1]) + np.minimum(x, 1 - x) / 3))  # type: ignore[misc]
        spline = make_lsq_spline(along, result[levels == level].T, np.concatenate([[0] * 5, knots, [1] * 5]), k=5)
        result[levels == level] = spline(along).T
    return result.transpose(0, 2, 1)
