"""Gmsh meshes the cross-section in quadrilaterals: structured rings outside, a free core within."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from feemg.anatomy.body import CORE, FAT, Region, SweptBody
from feemg.anatomy.outlines import AROUND, Ellipse
from feemg.anatomy.resolution import Foci
from feemg.anatomy.tissues import Tissue
from feemg.meshing.gmsh_model import QUAD9, compacted, gmsh_model, nodes_by_tag, reference_nodes
from feemg.meshing.grading import Grading, rings, spokes
from feemg.meshing.mesh import Mesh, geometry_element, node_order
from feemg.support.arrays import Array, cells_needed, graded
from feemg.support.errors import ComputeError

_INNERMOST_RING = 0.55


@dataclass(frozen=True)
class SectionMesh:
    """Second-order quadrilaterals whose nodes are given by layer coordinate and angle, so that any stage fits."""

    layer: Array
    angle: Array
    cells: Array
    regions: list[Region]  # one a cell


def mesh_section(stages: list[tuple[SweptBody, Foci]], grading: Grading) -> SectionMesh:
    """One mesh that is valid in all these stages. Recombination can fail, so other settings are tried in turn."""
    for shrink, algorithm in itertools.product((1.0, 0.85, 0.7, 0.55, 0.4), (6, 8, 5)):
        section = _attempt(stages, grading.scaled(shrink), algorithm)
        if section and all(_is_valid(section, body) for body, _ in stages):
            return section
    raise ComputeError("Gmsh found no valid mesh of the cross-section; widen its narrowest gaps, or round its outline")


def _is_valid(section: SectionMesh, body: SweptBody) -> bool:
    for z in np.linspace(-0.5, 0.5, 1 if body.is_revolved or body.inclusions else 13) * body.muscles[0].length_mm:
        points = body.place(section.layer, section.angle, z)[:, :2]
        size = Mesh("quadrilateral", 2, points, section.cells, np.empty(0)).determinants()
        if np.any(size.min(axis=1) < 0.02 * size.max(axis=1)):
            return False
    return True


class _Drawing:
    """Straight lines for Gmsh, each a single element, and the point to which its middle node is bent."""

    def __init__(self, gmsh: Any) -> None:
        self.geo = gmsh.model.geo
        self.bends: dict[int, Array] = {}
        self.regions: dict[int, Region] = {}

    def line(self, start: int, stop: int) -> int:
        tag = int(self.geo.addLine(start, stop))
        self.geo.mesh.setTransfiniteCurve(tag, 2)
        return tag

    def loop(self, outline: Ellipse, phases: Array, curved: bool = True) -> tuple[list[int], list[int]]:
        points = [self.geo.addPoint(x, y, 0) for x, y in outline.points(phases)]
        lines = [self.line(start, stop) for start, stop in itertools.pairwise([*points, points[0]])]
        if curved:
            middles = (phases + np.append(phases[1:], phases[0] + 2 * np.pi)) / 2
            self.bends.update(zip(lines, outline.points(middles), strict=True))
        return points, lines

    def face(self, region: Region, loops: list[list[int]], structured: bool = False) -> None:
        tag = self.geo.addPlaneSurface([self.geo.addCurveLoop(loop) for loop in loops])
        if structured:
            self.geo.mesh.setTransfiniteSurface(tag)
        self.geo.mesh.setRecombine(2, tag)
        self.regions[tag] = region


def _attempt(stages: list[tuple[SweptBody, Foci]], grading: Grading, algorithm: int) -> SectionMesh | None:
    body, foci = min(stages, key=lambda stage: stage[0].muscles[0].length_mm)
    radius = float(body.core_radius(AROUND, np.zeros(len(AROUND))).mean())
    outlines = [region.outline for region in body.inclusions if region.outline]
    reach = max((np.linalg.norm(outline.points(AROUND), axis=1).max() / radius for outline in outlines), default=0.0)
    innermost = max(_INNERMOST_RING, reach + 0.2) if reach < 0.7 else CORE
    layers, angles = rings(body, foci, grading, innermost), spokes(stages, grading)
    size = _core_size(foci, grading, radius, innermost, outlines)
    with gmsh_model() as gmsh:
        drawing = _Drawing(gmsh)
        rim = _draw_rings(drawing, body, radius * layers, layers, angles)
        loops = [drawing.loop(outline, _phases(outline, size))[1] for outline in outlines]
        for region, outer in ((body.core, rim), *zip(body.inclusions, loops, strict=True)):
            holes = [loop for loop, inner in zip(loops, body.inclusions, strict=True) if body.host_of(inner) is region]
            drawing.face(region, [outer, *holes])
        gmsh.model.geo.synchronize()
        options = {"Algorithm": algorithm, "RecombinationAlgorithm": 1, "Smoothing": 5, "MeshSizeExtendFromBoundary": 0}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, given: float(size(np.array([[x, y]]))[0]))
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.removeSizeCallback()
        gmsh.model.mesh.setOrder(2)
        return _collected(gmsh, drawing, radius)


def _core_size(
    foci: Foci, grading: Grading, radius: float, innermost: float, outlines: list[Ellipse]
) -> Callable[[Array], Array]:
    rim = Ellipse((0, 0), (radius * innermost,) * 2)
    borders = np.array([outline.polygon.exterior.simplify(0.02) for outline in (rim, *outlines)])
    tightest = min(min(outline.radii) ** 2 / max(outline.radii) for outline in (rim, *outlines))

    def size(xy: Array) -> Array:
        distance = np.linalg.norm(xy[:, None] - foci.points[:, :2], axis=-1) - foci.extent_mm
        wanted = np.minimum(
            0.7 * grading.around * np.maximum(distance, foci.across_mm).min(axis=1), grading.core * radius
        )
        if not outlines:
            return np.asarray(wanted)
        # A curved side must not bulge across the gap to its neighbour.
        gap = np.sort(shapely.distance(shapely.points(xy)[:, None], borders), axis=1)[:, :2].sum(axis=1)
        return np.asarray(np.minimum(wanted, min(grading.around, 1.0) * np.sqrt(2 * gap * tightest) + gap / 4))

    return size


def _phases(outline: Ellipse, size: Callable[[Array], Array]) -> Array:
    def step(phase: Array) -> Array:
        speed = np.hypot(outline.radii[0] * np.sin(phase), outline.radii[1] * np.cos(phase))
        coarse = np.linspace(0, 2 * np.pi, 91)
        return np.asarray(np.minimum(np.interp(phase, coarse, size(outline.points(coarse))) / speed, 2 * np.pi / 9))

    return graded(0, 2 * np.pi, step, 2 * int(np.ceil(cells_needed(0, 2 * np.pi, step) / 2)))[:-1]


def _draw_rings(drawing: _Drawing, body: SweptBody, radii: Array, layers: Array, angles: Array) -> list[int]:
    """Returns the innermost loop. It is left straight inside a tissue, so that no core cell has a flat corner."""
    loops = [
        drawing.loop(Ellipse((0, 0), (radius, radius)), angles, curved=k > 0 or layers[0] == CORE)
        for k, radius in enumerate(radii)
    ]
    for layer, (inner, inner_arcs), (outer, outer_arcs) in zip(layers[1:], loops[:-1], loops[1:], strict=True):
        region = body.core if layer <= CORE else Region(body.first_layer if layer <= FAT else Tissue.SKIN)
        rays = [drawing.line(start, stop) for start, stop in zip(inner, outer, strict=True)]
        for k, ray in enumerate(rays):
            drawing.face(region, [[ray, outer_arcs[k], -rays[(k + 1) % len(rays)], -inner_arcs[k]]], structured=True)
    return loops[0][1]


def _collected(gmsh: Any, drawing: _Drawing, radius: float) -> SectionMesh | None:
    if list(gmsh.model.mesh.getElementTypes(2)) != [QUAD9]:
        return None
    points = nodes_by_tag(gmsh)[:, :2]
    for line, middle in drawing.bends.items():
        points[gmsh.model.mesh.getNodes(1, line)[0]] = middle
    blocks = [gmsh.model.mesh.getElementsByType(QUAD9, tag)[1].reshape(-1, 9) for tag in drawing.regions]
    cells = np.vstack(blocks)
    points[cells[:, 8]] = points[cells[:, 4:8]].sum(axis=1) / 2 - points[cells[:, :4]].sum(axis=1) / 4
    order = node_order(geometry_element("quadrilateral", 2).points, reference_nodes(gmsh, QUAD9))
    points, cells = compacted(points, cells[:, order])
    regions = [region for region, block in zip(drawing.regions.values(), blocks, strict=True) for _ in block]
    return SectionMesh(np.linalg.norm(points, axis=1) / radius, np.arctan2(points[:, 1], points[:, 0]), cells, regions)
