"""Finds the fat's inner face round a scan's tissues, and its fat and skin, or lays them on."""

from dataclasses import dataclass

import numpy as np
import shapely

from feemg.anatomy.envelope import SPOKES, CentreLine, Envelope, Tube
from feemg.anatomy.outlines import from_polar, ray_hits
from feemg.anatomy.parts import Field
from feemg.support.arrays import Array

_RAY_STEP_MM = 0.5
_DEEPEST_DENT_MM = 0.5  # deeper ones are bridged
_STEEPEST = 0.6  # how fast a wrap may narrow along the limb
_THINNEST_MM = 0.4


@dataclass(frozen=True)
class Shares:
    """How much of each point's surroundings lies under the fat; within the fat's outer face; within the skin's."""

    core: Field
    fat: Field | None
    skin: Field | None


@dataclass(frozen=True)
class Wrap:
    envelope: Envelope
    laid_fat_share: float  # of the limb's surface


def wrapped_limb(shares: Shares, bounds: Array, slice_mm: float, fat_mm: float, skin_mm: float) -> Wrap:
    """`bounds` (low and high, xyz) hold all tissue, and give the limb's two ends."""
    length = bounds[1, 2] - bounds[0, 2]
    z = np.linspace(bounds[0, 2], bounds[1, 2], int(np.clip(length / 2, 12, 200)) + 1)
    pieces = max(1, round(length / max(10, 3 * slice_mm))), 24
    centre = CentreLine(z, _centres(shares.core, bounds, z), max(1, round(length / 50)))
    reach = np.linalg.norm(np.abs(bounds[:, None, :2] - centre(z)).max(axis=0), axis=1).max()
    inner = _outermost(shares.core, centre, z, reach)
    outer = _outermost(shares.fat, centre, z, reach) if shares.fat else inner
    radii = np.maximum(inner, _hulls(inner) - _DEEPEST_DENT_MM)
    is_bare = outer - inner < _THINNEST_MM
    cone = (radii[None] - _STEEPEST * np.abs(z[:, None] - z)[..., None]).max(axis=1)
    core = _enclosing(z, np.where(is_bare, cone, np.minimum(radii, outer - _THINNEST_MM)), pieces)

    under, slant = core(SPOKES, z[:, None]), core.slant(SPOKES, z[:, None])
    fat = np.where(is_bare, fat_mm * slant, np.maximum(outer - under, _THINNEST_MM))
    skin = skin_mm * slant
    if shares.skin:
        labelled = _outermost(shares.skin, centre, z, reach) - outer
        skin = np.where(labelled > _THINNEST_MM, labelled, skin)
    layers = (Tube(z, np.maximum(mm, min(_THINNEST_MM, mm.max())), pieces) if mm.any() else None for mm in (fat, skin))
    return Wrap(Envelope(centre, core, *layers), float(is_bare.mean()))


def _centres(share: Field, bounds: Array, z: Array) -> Array:
    """Of each cross-section's convex hull."""
    axes = (np.linspace(low, high, 80) for low, high in bounds.T[:2])
    plane = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    centres = np.full((len(z), 2), np.nan)
    for k, height in enumerate(z):
        inside = plane[share(np.pad(plane, ((0, 0), (0, 1)), constant_values=height)) > 0.5]
        if len(inside) > 2:
            centres[k] = shapely.linestrings(inside).convex_hull.centroid.coords[0]
    found = np.isfinite(centres[:, 0])
    return np.column_stack([np.interp(z, z[found], axis[found]) for axis in centres.T])


def _outermost(share: Field, centre: CentreLine, z: Array, reach_mm: float) -> Array:
    """(z, spoke): where each ray last leaves the tissue, or 0."""
    steps = np.arange(0, reach_mm + 4 * _RAY_STEP_MM, _RAY_STEP_MM)
    rays, radii = from_polar(steps, SPOKES[:, None]), np.zeros((len(z), len(SPOKES)))
    for k, height in enumerate(z):
        points = np.pad((centre(height) + rays).reshape(-1, 2), ((0, 0), (0, 1)), constant_values=height)
        excess = share(points).reshape(rays.shape[:2]) - 0.5
        excess[:, -1] = -0.5
        hit = np.flatnonzero((excess > 0).any(axis=1))
        last = len(steps) - 1 - (excess[hit, ::-1] > 0).argmax(axis=1)
        inside, outside = excess[hit, last], excess[hit, last + 1]
        radii[k, hit] = steps[last] + _RAY_STEP_MM * inside / (inside - outside)
    return radii


def _hulls(radii: Array) -> Array:
    """The radii of each cross-section's convex hull, which always holds the centre line."""
    rings = shapely.convex_hull(shapely.linestrings(from_polar(np.maximum(radii, 2.0), SPOKES)))
    return np.array([np.nanmax(ray_hits(np.array(ring.exterior.coords), SPOKES), axis=1) for ring in rings])


def _enclosing(z: Array, radii: Array, pieces: tuple[int, int]) -> Tube:
    """Smoothing would cut the corners off muscles, so the fit is pushed outwards where it does."""
    target = radii = np.maximum(radii, 1.5)
    for _ in range(12):
        tube = Tube(z, target, pieces)
        target = target + np.maximum(radii - _DEEPEST_DENT_MM - tube(SPOKES, z[:, None]), 0)
    return tube
