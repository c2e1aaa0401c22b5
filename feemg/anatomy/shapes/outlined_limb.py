"""A limb of any outlines: ellipses and polygons that may touch and taper, with parallel or pennate fibres."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import shapely.affinity
from scipy.interpolate import CubicSpline, make_interp_spline

from feemg.anatomy.body import Belly
from feemg.anatomy.envelope import SPOKES, CentreLine, Envelope, Tube
from feemg.anatomy.fibres.fibre_map import FibreMap, SweptFibres
from feemg.anatomy.fibres.pennation import Pennation
from feemg.anatomy.fibres.traced_fibres import TracedFibres
from feemg.anatomy.immersed_body import Immersed, between_ends, towards_the_skin
from feemg.anatomy.parts import Compartment, Field, Part
from feemg.geometry.outlines import AROUND, CrossSection, Ellipse, at_height, from_polar, ray_hits
from feemg.geometry.tissues import Tissue
from feemg.geometry.voxels import Voxels
from feemg.scenario.conductor import Anatomy, Bone, Outlined
from feemg.scenario.model import Muscle
from feemg.support.arrays import Array, unit_vectors
from feemg.support.errors import InputError, bad_value

_PIXEL_MM = 0.25  # of the grid on which the signed distance from an outline is tabulated
_MOST_OVERLAP = 0.02  # of the smaller area: outlines that are meant to touch are seldom drawn exactly

type Scale = Callable[[Array], Array]


def _scale(taper: Sequence[float] | None, length_mm: float) -> Scale:
    """Return a scale by z that is smooth through the `taper`, at equal steps along this length, and constant beyond."""
    logs = np.log(np.resize(taper or (1.0,), max(len(taper or ()), 2)))
    curve = make_interp_spline(np.linspace(-0.5, 0.5, len(logs)) * length_mm, logs, k=min(3, len(logs) - 1))
    return lambda z: np.exp(curve(np.clip(z, -length_mm / 2, length_mm / 2)))


def fat_around(anatomy: Anatomy) -> Callable[[Array], Array]:
    """Return the fat's radial thickness as a function of angle."""
    if not anatomy.fat_around_mm:
        return lambda angle: np.full(np.shape(angle), anatomy.fat_mm)
    logs = np.log(anatomy.fat_around_mm)
    curve = CubicSpline(np.linspace(0, 2 * np.pi, len(logs) + 1), [*logs, logs[0]], bc_type="periodic")
    return lambda angle: np.exp(curve(angle))


def _polygon(corners: Sequence[tuple[float, float]], key: str) -> Any:
    polygon = shapely.Polygon(corners) if len(corners) > 2 else shapely.Polygon()
    if not polygon.is_valid or polygon.area < 0.5:
        remedy = "give at least three corners in mm, in order round an outline that does not cross itself"
        raise bad_value(key, corners, remedy)
    return polygon


@dataclass(frozen=True)
class _Prism:
    """An outline is swept along z, scaled about its centroid by `taper` and about the limb's axis by `limb`."""

    key: str
    polygon: Any
    length_mm: float
    taper: Scale
    limb: Scale

    @classmethod
    def of(cls, entry: Outlined, key: str, length_mm: float, limb: Scale) -> "_Prism":
        if entry.outline_mm:
            drawn = _polygon(entry.outline_mm, f"{key}.outline_mm")
            turned = shapely.affinity.rotate(drawn, entry.rotation_deg, (0, 0))
            polygon = shapely.affinity.translate(turned, *entry.centre_mm)
        else:
            assert entry.radii_mm is not None
            polygon = Ellipse(entry.centre_mm, entry.radii_mm, entry.rotation_deg).polygon
        return cls(key, polygon, length_mm, _scale(entry.taper, length_mm), limb)

    @cached_property
    def centre(self) -> Array:
        return np.array(self.polygon.centroid.coords[0])

    def points(self, address: Array, z: Array) -> Array:
        xy = self.limb(z)[..., None] * (self.centre + self.taper(z)[..., None] * address)
        return np.stack(np.broadcast_arrays(xy[..., 0], xy[..., 1], z), axis=-1)

    def addresses(self, points: Array) -> Array:
        z = points[:, 2:]
        return np.asarray((points[:, :2] / self.limb(z) - self.centre) / self.taper(z))

    def cut(self, z: float) -> Any:
        return shapely.transform(self.polygon, lambda xy: self.points(xy - self.centre, np.array(z))[:, :2])

    @property
    def bounds(self) -> Array:
        boxes = np.array([self.cut(z).bounds for z in np.linspace(-0.5, 0.5, 41) * self.length_mm])
        half = self.length_mm / 2
        return np.array([[*boxes[:, :2].min(axis=0) - 0.5, -half], [*boxes[:, 2:].max(axis=0) + 0.5, half]])

    @cached_property
    def _depths(self) -> Voxels:
        left, bottom, right, top = self.polygon.bounds
        grid = Voxels.spanning(np.array([[left - 2, bottom - 2, -_PIXEL_MM], [right + 2, top + 2, 0]]), _PIXEL_MM)
        x, y, _ = np.moveaxis(grid.centres()[:, :, 0], -1, 0)
        distance = shapely.distance(shapely.points(x, y), self.polygon.boundary.simplify(0.003))
        return grid.holding(np.where(shapely.contains_xy(self.polygon, x, y), distance, -distance)[..., None])

    def depth(self, points: Array) -> Array:
        return self._depths.at(at_height(self.addresses(points) + self.centre, 0))

    def directions(self, points: Array) -> Array:
        address, z = self.addresses(points), np.clip(points[:, 2], 0.02 - self.length_mm / 2, self.length_mm / 2 - 0.02)
        return unit_vectors(self.points(address, z + 0.01) - self.points(address, z - 0.01))


@lru_cache(maxsize=1)  # a sweep or a fit lays many electrodes on one limb
def limb_of_outlines(anatomy: Anatomy, muscles: tuple[Muscle, ...], bones: tuple[Bone, ...]) -> Immersed:
    """Return the relaxed limb, in which a bone displaces whatever muscle it overlaps."""
    length = max(muscle.length_mm or anatomy.length_mm for muscle in muscles)
    taper = _scale(anatomy.taper, length)
    rim = _rim(anatomy)
    rods = [_Prism.of(bone, f"bones.{bone.name}", length, taper) for bone in bones]
    envelope = _envelope(anatomy, rim, taper, length).round_bone([rod.depth for rod in rods], length, (12, 24))
    prisms = [_Prism.of(m, f"muscles.{m.name}", m.length_mm or anatomy.length_mm, taper) for m in muscles]
    _require_room(prisms, rods, _Prism("anatomy", rim, length, _scale(None, length), taper))
    parts = [Part(rod.bounds, rod.depth, bone.name, Tissue.BONE) for rod, bone in zip(rods, bones, strict=True)]
    bellies = []
    for muscle, prism in zip(muscles, prisms, strict=True):
        near = [rod for rod in rods if any(rod.cut(z).intersects(prism.cut(z)) for z in _heights(length))]
        depth, bounds = _outside(prism.depth, near), prism.bounds
        parallel = Compartment(bounds, between_ends(envelope, bounds, depth), prism.directions, glide=0.25)
        pennation = Pennation.of(muscle, anatomy)
        compartments = [parallel]
        if pennation:
            outward = towards_the_skin(envelope.centre, envelope.outward, parallel)
            compartments = pennation.compartments(parallel, outward)
        parts.append(Part(bounds, depth, muscle.name, Tissue.MUSCLE, compartments, parallel.depth))
        if muscle.active:
            fibres: FibreMap = (
                TracedFibres(muscle.name, compartments) if pennation else _parallel(prism, near, envelope)
            )
            bellies.append(Belly(muscle.name, fibres.length_mm, fibres.length_mm, fibres))
    return Immersed(anatomy, envelope, parts, bellies, length)


def _heights(length_mm: float) -> Array:
    return np.linspace(-0.5, 0.5, 9) * length_mm


def _outside(depth: Field, bones: list[_Prism]) -> Field:
    return lambda points: np.asarray(np.min([depth(points), *(-bone.depth(points) for bone in bones)], axis=0))


def _parallel(prism: _Prism, bones: list[_Prism], envelope: Envelope) -> FibreMap:
    """Return those of a prism's fibres that neither a bone nor the fat interrupts."""
    section = shapely.affinity.translate(prism.polygon, *-prism.centre)
    for z in _heights(prism.length_mm):

        def addressed(area: Any, z: float = z) -> Any:
            return shapely.transform(area, lambda xy: prism.addresses(at_height(xy, z)))

        core = shapely.Polygon(from_polar(envelope.core(AROUND, np.array(z)) + 0.01, AROUND))
        section = section.intersection(addressed(core.difference(shapely.union_all([bone.cut(z) for bone in bones]))))
    if section.area < 0.2 * prism.polygon.area:
        raise InputError(f"{prism.key} lies mostly inside a bone; move it, or make it passive")
    return SweptFibres(CrossSection(section.buffer(0)), prism.length_mm, prism.points, is_round=False)


def _rim(anatomy: Anatomy) -> Any:
    if not anatomy.outline_mm:
        return Ellipse((0, 0), (anatomy.radius_mm,) * 2).polygon
    rim = _polygon(anatomy.outline_mm, "anatomy.outline_mm")
    hits = ray_hits(np.array(rim.exterior.coords), SPOKES)
    if not rim.contains(shapely.Point(0, 0)) or np.any(np.nanmax(hits, axis=1) > 1.05 * np.nanmin(hits, axis=1)):
        raise bad_value("anatomy.outline_mm", anatomy.outline_mm, "all of it must be in sight of [0, 0], from inside")
    return rim


def _envelope(anatomy: Anatomy, rim: Any, taper: Scale, length_mm: float) -> Envelope:
    z = np.linspace(-0.5, 0.5, 49) * length_mm
    pieces, ones = (12 if anatomy.taper else 1, 24), np.ones((len(z), len(SPOKES)))
    core = Tube(z, np.outer(taper(z), np.nanmax(ray_hits(np.array(rim.exterior.coords), SPOKES), axis=1)), pieces)
    slant = np.hypot(1, core.lean(SPOKES, z[:, None]))
    fat, skin = (
        Tube(z, mm * slant, pieces) if mm.all() else None
        for mm in (fat_around(anatomy)(SPOKES), anatomy.skin_mm * ones)
    )
    return Envelope(CentreLine(z, np.zeros((len(z), 2)), 1), core, fat, skin)


def _require_room(muscles: list[_Prism], bones: list[_Prism], rim: _Prism) -> None:
    for z in _heights(rim.length_mm):
        cuts = {id(prism): prism.cut(z) for prism in (*muscles, *bones)}
        for prism in (*muscles, *bones):
            if cuts[id(prism)].difference(rim.cut(z)).area > _MOST_OVERLAP * cuts[id(prism)].area:
                raise InputError(
                    f"{prism.key} reaches into the fat; move it inwards, shrink it, "
                    "or widen anatomy.radius_mm or outline_mm"
                )
        for one, other in itertools.combinations(muscles, 2):
            first, second = cuts[id(one)], cuts[id(other)]
            if (shared := first.intersection(second).area) > _MOST_OVERLAP * min(first.area, second.area):
                raise InputError(
                    f"{one.key} and {other.key} overlap by {shared:.3g} mm²; they may touch, but move or shrink one"
                )
