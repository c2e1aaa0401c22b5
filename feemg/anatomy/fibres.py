"""A muscle's fibres, each known by an address of two numbers that it keeps in every posture."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from feemg.anatomy.outlines import CrossSection
from feemg.support.arrays import Array, arc_length


class FibreMap(Protocol):
    @property
    def section(self) -> CrossSection:
        """The addresses that hold a fibre. Its area is the physiological cross-section."""

    def paths(self, addresses: Array, count: int) -> Array:
        """(fibre, point, xyz) in the body's frame, with points equally far apart from end to end."""


@dataclass(frozen=True)
class SweptFibres:
    """Fibres that all run from z = −length/2 to length/2, addressed by their place in the relaxed cross-section."""

    section: CrossSection
    length_mm: float
    points: Callable[[Array, Array], Array]  # from addresses (..., xy) and z

    def paths(self, addresses: Array, count: int) -> Array:
        z = np.linspace(-0.5, 0.5, 257) * self.length_mm
        arcs = arc_length(self.points(addresses[:, None], z[None]))
        even = np.array([np.interp(np.linspace(0, arc[-1], count), arc, z) for arc in arcs])
        return self.points(addresses[:, None], even)
