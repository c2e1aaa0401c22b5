"""What every kind of body offers. Meshes and conductors choose their way by what more it offers, never by its name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feemg.anatomy.fibres import FibreMap
from feemg.anatomy.frames import WORLD, Frame
from feemg.anatomy.parts import Field, Part
from feemg.support.arrays import Array


@dataclass(frozen=True)
class Belly:
    """One active muscle in one posture."""

    name: str
    relaxed_length_mm: float
    length_mm: float
    fibres: FibreMap


class Body:
    """A body in one posture. It works in its own frame, whose z runs along the limb."""

    frame: Frame = WORLD
    stage_mm: float  # the length by which this posture is known
    muscles: list[Belly]  # the active ones
    parts: Sequence[Part] = ()  # its muscles and bones by name, if it has several
    is_revolved = False
    is_immersed = False  # whether the tissue under the fat must be looked up in `parts`, since no mesh follows it
    directions: Field | None = None  # of the fibres, if a mesh follows the muscle's borders but not them

    def is_on_mesh_face(self, ends: Array) -> Array:
        """Which of these fibres' ends (..., xyz) lie on a border that the mesh follows."""
        return np.ones(ends.shape[:-1], dtype=bool)


@dataclass(frozen=True)
class Postures:
    """What the maker of a shape returns."""

    stages: Sequence[Body]
    relaxed: Body
    assumed: Sequence[str] = ()  # what the maker had to fill in, as sentences for the user
