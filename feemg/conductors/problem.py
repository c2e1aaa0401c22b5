"""What a conductor is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from feemg.anatomy.body import Body
from feemg.anatomy.swept_body import SweptBody
from feemg.conductors.settings import Settings
from feemg.electrodes.contacts import Contact
from feemg.fields.packing import rounding_ohms
from feemg.fields.stage_field import StageField
from feemg.meshing.resolution import Foci
from feemg.scenario.conductor import Conductivity
from feemg.support.arrays import Array

if TYPE_CHECKING:
    from feemg.geometry.mesh import Mesh

type Solved = tuple[list[StageField], dict[str, Any]]


@dataclass(frozen=True)
class Problem:
    """One posture, and the contacts whose lead fields are wanted in its active muscles."""

    body: Body
    conductivity: Conductivity
    contacts: list[Contact]
    reached_mm: list[Array]  # for each muscle, points (point, xyz) to which its fibres reach on this mesh
    settings: Settings
    depth_mm: float  # the least distance from a contact that must be resolved
    mesh: "Callable[[], Mesh]"
    degree: int  # of the 3-D elements
    foci: Foci | None = None

    @property
    def swept(self) -> tuple[SweptBody, Foci]:
        assert isinstance(self.body, SweptBody)
        assert self.foci is not None
        return self.body, self.foci

    def rounding_ohms(self, places_mm: Array) -> Array:
        return rounding_ohms(places_mm, self.contacts, self.depth_mm, self.conductivity, self.settings.rounding)


class Conductor(Protocol):
    def lead_fields(self, problem: Problem) -> Solved:
        """Those of each muscle, and facts about the solve."""

    def close(self) -> None: ...
