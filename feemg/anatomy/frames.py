"""Rigid frames."""

from dataclasses import dataclass

import numpy as np

from feemg.support.arrays import Array, unit_vectors


@dataclass(frozen=True)
class Frame:
    origin: Array
    axes: Array  # rows x, y and z, in the world

    @classmethod
    def along(cls, origin: Array, z: Array) -> "Frame":
        """With x as near to the world's x as `z` allows."""
        x = np.eye(3)[0 if abs(z[0]) < 0.9 else 1]
        x = unit_vectors(x - (x @ z) * z)
        return cls(origin, np.array([x, np.cross(z, x), z]))

    def to_own(self, points: Array) -> Array:
        return np.asarray((points - self.origin) @ self.axes.T)

    def to_world(self, points: Array) -> Array:
        return np.asarray(points @ self.axes + self.origin)


WORLD = Frame(np.zeros(3), np.eye(3))
