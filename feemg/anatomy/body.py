"""What every kind of body offers. Meshes and conductors choose their way by what more it offers, never by its name."""

from collections.abc import Sequence
from dataclasses import dataclass

from feemg.anatomy.fibres import FibreMap
from feemg.anatomy.frames import WORLD, Frame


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
    is_revolved = False


@dataclass(frozen=True)
class Postures:
    """What the maker of a shape returns."""

    stages: Sequence[Body]
    relaxed: Body
