"""The warning that a limb takes a posture that its library does not hold.

A stage holds one length of every muscle. A muscle's lead fields come from the stages in which it has its present
length, so they are right only if its neighbours are as they were there.
"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from feemg.library.bundle import Bundle
from feemg.support.arrays import Array
from feemg.support.errors import warn

_MOST_MISMATCH_PERCENT = 3.0  # of a neighbour's relaxed length; the stages that cover a contraction round to 1 %


def mismatch_of(bundles: Sequence[Bundle], lengths_mm: Sequence[Array], fires: Sequence[bool]) -> str | None:
    """Describe the first mismatch, given each muscle's length at the same moments and whether it fires."""
    for muscle, neighbour in permutations(range(len(bundles)), 2):
        stages_mm, other = bundles[muscle].lengths_mm, bundles[neighbour]
        if not (fires[muscle] and np.ptp(stages_mm)):
            continue
        order = np.argsort(stages_mm)
        solved = (
            100 * np.interp(lengths_mm[muscle], stages_mm[order], other.lengths_mm[order]) / other.relaxed_length_mm
        )
        wanted = 100 * lengths_mm[neighbour] / other.relaxed_length_mm
        worst = np.abs(solved - wanted).argmax()
        if abs(solved[worst] - wanted[worst]) > _MOST_MISMATCH_PERCENT:
            return (
                f"{other.name} has {wanted[worst]:.0f} % of its length, but the lead fields of {bundles[muscle].name} "
                f"were solved with it at {solved[worst]:.0f} %, so they may be a few per cent off; build a library "
                "whose stages hold the lengths that the muscles have together"
            )
    return None


class PostureWatch:
    """A watch warns once, of the first mismatch that it sees."""

    def __init__(self, bundles: Sequence[Bundle]) -> None:
        self._bundles = bundles
        self._is_done = len(bundles) == 1 or not any(np.ptp(bundle.lengths_mm) for bundle in bundles)

    def see(self, lengths_mm: Sequence[Array], fires: Sequence[bool]) -> None:
        if not self._is_done and (mismatch := mismatch_of(self._bundles, lengths_mm, fires)):
            self._is_done = True
            warn(mismatch)
