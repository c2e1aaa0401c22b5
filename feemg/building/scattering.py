"""Scatters template fibres over a section of any shape, closest together where they come near the contacts."""

from collections.abc import Sequence

import numpy as np
import shapely.affinity
from scipy.spatial import KDTree

from feemg.anatomy.body import Body
from feemg.anatomy.contacts import Contact
from feemg.library.templates import Templates
from feemg.support.arrays import Array, arc_length

_SHARE = 0.75  # of the step
_MARGIN_MM = 0.1
_FEWEST = 500  # for a step of 0.3
_MOST_CANDIDATES = 400_000


def scattered_templates(
    bodies: Sequence[Body], contacts: Sequence[list[Contact]], muscle: int, step: float, depth_mm: float
) -> tuple[Templates, float]:
    """The templates, and the least distance from a contact to the muscle."""
    fibres = bodies[0].muscles[muscle].fibres
    probes = fibres.section.lattice(1000)
    paths = [body.frame.to_world(body.muscles[muscle].fibres.paths(probes, 33)) for body in bodies]
    distance = np.min([_distances(*stage, depth_mm) for stage in zip(paths, contacts, strict=True)], axis=0)
    stretch = _stretch(probes, paths[0])
    area = shapely.affinity.scale(fibres.section.polygon.buffer(-_MARGIN_MM), *stretch, origin=(0, 0))
    # Fields fall faster in muscle than through the cover.
    sizes = np.minimum(step * _SHARE * (distance - 0.4 * depth_mm), step / 0.3 * np.sqrt(area.area / _FEWEST))
    candidates = _candidates(area, max(sizes.min() / 2, np.sqrt(area.area / _MOST_CANDIDATES)))
    near = KDTree(probes * stretch).query(candidates, 4)[1]
    addresses = _thinned(candidates, sizes[near].min(axis=1)) / stretch
    return Templates(fibres.section, addresses, None, stretch, fibres.seams_mm), float(distance.min())


def whole(paths: Array) -> Array:
    """Which templates (stage, template, point, xyz) are whole fibres in every stage."""
    lengths = arc_length(paths)[..., -1]
    return np.asarray(np.all(lengths > 0.25 * np.median(lengths, axis=1, keepdims=True), axis=0))


def _distances(paths: Array, contacts: list[Contact], depth_mm: float) -> Array:
    """From each path to the nearest contact. What is stored of a needle's field varies only over its depth."""
    found = []
    for contact in contacts:
        gap = np.linalg.norm(paths - contact.centre, axis=-1).min(axis=1) - contact.radius_mm
        found.append(np.maximum(gap, max(contact.needle.depth_mm, depth_mm) if contact.needle else depth_mm))
    return np.asarray(np.min(found, axis=0))


def _stretch(addresses: Array, paths: Array) -> Array:
    """How far the end of a fibre that moves most moves, for a step along each axis of the section."""
    near = KDTree(addresses).query(addresses, 9)[1]
    ends = paths[:, [0, -1]].reshape(len(paths), -1)
    slopes = np.linalg.pinv(addresses[near] - addresses[:, None]) @ (ends[near] - ends[:, None])
    moves = np.linalg.norm(slopes.reshape(len(paths), 2, 2, 3), axis=-1).max(axis=-1)
    return np.asarray(np.round(np.clip(np.median(moves, axis=0), 1, 5), 1))


def _candidates(area: object, spacing: float) -> Array:
    """Those on the rim come first."""
    rim = shapely.get_coordinates(shapely.segmentize(shapely.simplify(area, spacing / 10), spacing))
    left, bottom, right, top = shapely.bounds(area)
    x, y = np.meshgrid(np.arange(left, right, spacing), np.arange(bottom, top, spacing * np.sqrt(0.75)))
    x[1::2] += spacing / 2
    inside = shapely.contains_xy(area, x, y)
    return np.vstack([rim, np.column_stack([x[inside], y[inside]])])


def _thinned(candidates: Array, sizes: Array) -> Array:
    tree, is_free, kept = KDTree(candidates), np.ones(len(candidates), dtype=bool), []
    for k in range(len(candidates)):
        if is_free[k]:
            kept.append(k)
            is_free[tree.query_ball_point(candidates[k], 0.9 * sizes[k])] = False
    return np.asarray(candidates[kept])
