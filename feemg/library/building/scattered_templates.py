"""The placing of template fibres in a section of any shape, on nested square lattices that are finer near contacts."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely.affinity
from scipy.spatial import KDTree

from feemg.anatomy.body import Body
from feemg.electrodes.contacts import Contact
from feemg.library.templates import Templates
from feemg.support.arrays import Array

_SHARE = 0.45  # of the step; where the spacing grows faster, stencils lean towards the strong fields
_MARGIN_MM = 0.15  # a traced section's outline may overstep the muscle by this much
_FEWEST = 500  # for a step of 0.3
_MOST_POINTS = 100_000
_LOOSEST = 1.25  # spacing over the wanted size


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
    sizes = np.minimum(step * _SHARE * distance, step / 0.3 * np.sqrt(area.area / _FEWEST))
    tree = KDTree(probes * stretch)

    def size_at(points: Array) -> Array:
        return np.asarray(sizes[tree.query(points, 4)[1]].min(axis=1))

    addresses = _graded_lattice(area, size_at, sizes.min(), sizes.max()) / stretch
    return Templates(fibres.section, addresses, None, stretch, fibres.seams_mm), float(distance.min())


def _distances(paths: Array, contacts: list[Contact], depth_mm: float) -> Array:
    """From each path to the nearest contact. What is stored of a needle's field varies only over its depth."""
    alike: dict[tuple[float, float], list[Array]] = {}
    for contact in contacts:
        least_mm = max(contact.needle.depth_mm, depth_mm) if contact.needle else depth_mm
        alike.setdefault((round(contact.radius_mm, 1), least_mm), []).append(contact.centre)
    gaps = [
        np.maximum(KDTree(centres).query(paths)[0].min(axis=1) - radius_mm, least_mm)
        for (radius_mm, least_mm), centres in alike.items()
    ]
    return np.asarray(np.min(gaps, axis=0))


def _stretch(addresses: Array, paths: Array) -> Array:
    """How far the end of a fibre that moves most moves, for a step along each axis of the section."""
    near = KDTree(addresses).query(addresses, 9)[1]
    ends = paths[:, [0, -1]].reshape(len(paths), -1)
    slopes = np.linalg.pinv(addresses[near] - addresses[:, None]) @ (ends[near] - ends[:, None])
    moves = np.linalg.norm(slopes.reshape(len(paths), 2, 2, 3), axis=-1).max(axis=-1)
    return np.asarray(np.round(np.clip(np.median(moves, axis=0), 1, 5), 1))


def _graded_lattice(area: object, size_at: Callable[[Array], Array], least: float, most: float) -> Array:
    """Square lattices, each through the middles of the last one's cells, taken where that one is too coarse.

    No point depends on another, so a slightly other outline gives all but the same points.
    """
    left, bottom, right, top = shapely.bounds(area)
    coarsest = int(np.ceil(2 * np.log2(most * _LOOSEST)))
    finest = int(np.floor(2 * np.log2(max(least * _LOOSEST, np.sqrt(shapely.area(area) / _MOST_POINTS)))))
    found = []
    for level in range(coarsest, min(finest, coarsest) - 1, -1):
        spacing, pitch = 2 ** (level / 2), 2.0 ** (level // 2)
        columns = np.arange(np.floor(left / pitch) - 1, right / pitch + 2)
        rows = np.arange(np.floor(bottom / pitch) - 1, top / pitch + 2)
        i, j = (index.ravel() for index in np.meshgrid(columns, rows))
        is_member = (i + j) % 2 == 0 if level % 2 else np.ones(len(i), dtype=bool)
        is_new = (i % 2 == 1) if level % 2 else (i + j) % 2 == 1
        points = pitch * np.column_stack([i, j])[is_member & (is_new | (level == coarsest))]
        if level < coarsest:
            points = points[size_at(points) * _LOOSEST < spacing * np.sqrt(2)]
        found.append(points)
    return _drawn_in(area, np.vstack(found), size_at)


def _drawn_in(area: object, points: Array, size_at: Callable[[Array], Array]) -> Array:
    """Those inside, and those just outside moved onto the rim."""
    inside = shapely.contains_xy(area, *points.T)
    outside = points[~inside]
    on_rim = shapely.get_coordinates(shapely.shortest_line(area, shapely.points(outside)))[::2]
    is_near = np.linalg.norm(on_rim - outside, axis=1) < 0.75 * size_at(on_rim)
    return np.vstack([np.unique(on_rim[is_near], axis=0), points[inside]])
