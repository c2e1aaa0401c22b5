"""Tilts a muscle's fibres against its length: towards the skin, within the skin's plane, or both."""

from dataclasses import dataclass, replace

import numpy as np

from feemg.anatomy.parts import Compartment, Field
from feemg.scenario.conductor import Fibred
from feemg.support.arrays import Array, unit_vectors


@dataclass(frozen=True)
class Pennation:
    rise_deg: float  # towards the skin, going to +z
    turn_deg: float  # towards larger angles
    is_bipennate: bool

    @classmethod
    def of(cls, *sections: Fibred) -> "Pennation | None":
        """From the first section that gives each key; None for parallel fibres."""

        def first(name: str) -> float:
            return next((value for section in sections if (value := getattr(section, name)) is not None), 0)

        found = cls(first("pennation_deg"), first("obliquity_deg"), bool(first("bipennate")))
        return found if found.rise_deg or found.turn_deg else None

    def compartments(self, parallel: Compartment, outward: Field, divide: Field | None = None) -> list[Compartment]:
        """`divide` changes sign on a bipennate muscle's aponeurosis; by default that lies through its middle."""
        if not self.is_bipennate:
            return [self._tilted(parallel, outward)]
        mirrored = replace(self, rise_deg=-self.rise_deg, turn_deg=self.turn_deg * (1 if self.rise_deg else -1))
        side = divide or _middle(parallel, outward if self.rise_deg else lambda at: np.cross([0, 0, 1], outward(at)))
        return [
            self._tilted(parallel.within(side), outward),
            mirrored._tilted(parallel.within(lambda points: -side(points)), outward),
        ]

    def _tilted(self, parallel: Compartment, outward: Field) -> Compartment:
        rise, turn = np.radians([self.rise_deg, self.turn_deg])

        def directions(points: Array) -> Array:
            along = parallel.directions(points)
            around = unit_vectors(np.cross(along, outward(points)))
            flat = np.cos(turn) * along + np.sin(turn) * around
            return np.asarray(np.cos(rise) * flat + np.sin(rise) * np.cross(around, along))

        return replace(parallel, directions=directions, glide=0.0)


def _middle(muscle: Compartment, across: Field) -> Field:
    """The distance from a gently curved surface that halves the muscle's extent in the direction `across`."""
    centre, normal = muscle.samples.mean(axis=0), across(muscle.samples).mean(axis=0)
    normal = unit_vectors(normal * [1, 1, 0]) if np.linalg.norm(normal) > 0.2 else np.array([0.0, 1, 0])

    def terms(points: Array) -> Array:
        side, z = (points - centre) @ np.cross([0, 0, 1], normal), points[:, 2] - centre[2]
        return np.column_stack([np.ones(len(z)), side, z, side**2, side * z, z**2])

    weights = np.linalg.lstsq(terms(muscle.samples), muscle.samples @ normal)[0]
    return lambda points: np.asarray(points @ normal - terms(points) @ weights)
