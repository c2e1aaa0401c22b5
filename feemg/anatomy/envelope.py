"""The smooth outlines of a limb of any shape: the fat's inner face, and the fat and skin on it."""

import numpy as np
from scipy.interpolate import NdBSpline

from feemg.anatomy.outlines import from_polar
from feemg.support.arrays import Array, unit_vectors
from feemg.support.splines import basis, even_knots, fitted_curve

SPOKES = np.linspace(0, 2 * np.pi, 144, endpoint=False)
_MOST_SLANT = 2.0


class Tube:
    """A positive function of angle and z, smoothed from samples (z, spoke). Past the last z it stays as it is there."""

    def __init__(self, z: Array, values: Array, pieces: tuple[int, int]) -> None:
        along, around = even_knots(z[0], z[-1], pieces[0]), even_knots(0, 2 * np.pi, pieces[1])
        wrap = np.eye(pieces[1])[np.arange(pieces[1] + 3) % pieces[1]]
        weights = np.linalg.pinv(basis(along, z)) @ np.log(values) @ np.linalg.pinv(basis(around, SPOKES) @ wrap).T
        self._span, self._log = (z[0], z[-1]), NdBSpline((along, around), weights @ wrap.T, 3)

    def _at(self, angle: Array, z: Array, derivative: tuple[int, int]) -> Array:
        places = np.broadcast_arrays(np.clip(z, *self._span), angle % (2 * np.pi))
        return np.asarray(self._log(np.stack(places, axis=-1), nu=derivative))

    def __call__(self, angle: Array, z: Array) -> Array:
        return np.asarray(np.exp(self._at(angle, z, (0, 0))))

    def lean(self, angle: Array, z: Array) -> Array:
        """The tangent of the angle between a ray and the outline's normal, within the cross-section."""
        return self._at(angle, z, (0, 1))

    def slant(self, angle: Array, z: Array) -> Array:
        """How much longer the way through a layer is along a ray than along the normal."""
        flare = self(angle, z) * self._at(angle, z, (1, 0))
        return np.asarray(np.minimum(np.sqrt(1 + self.lean(angle, z) ** 2 + flare**2), _MOST_SLANT))


class CentreLine:
    def __init__(self, z: Array, centres: Array, pieces: int) -> None:
        self._span, self._curve = (z[0], z[-1]), fitted_curve(z, centres, pieces)

    def __call__(self, z: Array) -> Array:
        return np.asarray(self._curve(np.clip(z, *self._span)))


class Envelope:
    """Radii and thicknesses are taken along rays from the centre line, in planes of equal z."""

    def __init__(self, centre: CentreLine, core: Tube, fat: Tube | None, skin: Tube | None) -> None:
        self.centre, self.core, self.fat, self.skin = centre, core, fat, skin

    def polar(self, points: Array) -> tuple[Array, Array]:
        x, y = (points[:, :2] - self.centre(points[:, 2])).T
        return np.hypot(x, y), np.arctan2(y, x)

    def depth(self, points: Array) -> Array:
        """Under the fat."""
        radius, angle = self.polar(points)
        return np.asarray(self.core(angle, points[:, 2]) - radius)

    def outward(self, points: Array) -> Array:
        """Towards the skin, within the cross-section."""
        angle = self.polar(points)[1]
        facing = angle - np.arctan(self.core.lean(angle, points[:, 2]))
        return unit_vectors(np.column_stack([from_polar(1.0, facing), np.zeros(len(points))]))
