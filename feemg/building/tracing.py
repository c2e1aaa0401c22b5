"""Fibres in a user's mesh: their directions, and template fibres traced through them."""

from dataclasses import replace

import numpy as np
import shapely
from scipy import sparse
from scipy.interpolate import make_lsq_spline

from feemg.anatomy.outlines import CrossSection
from feemg.anatomy.tissues import Tissue
from feemg.conductors.fem.space import Space
from feemg.conductors.ranks import Ranks
from feemg.library.templates import Templates
from feemg.support.arrays import Array, arc_length, unit_vectors
from feemg.support.errors import InputError

# isort: split
from feemg.conductors.fem.linear import LinearSolver, fits_memory
from feemg.meshing.gmsh_model import compacted
from feemg.meshing.imported import ImportedBody
from feemg.meshing.mesh import Mesh

_STEP_MM = 1.0
_MARGIN_MM = 0.15


class Tracer:
    def __init__(self, body: ImportedBody) -> None:
        self.body = body
        whole, is_muscle = body.mesh, body.mesh.tissue == Tissue.MUSCLE
        self._muscle = Mesh(
            whole.cell_type, whole.degree, *compacted(whole.points, whole.cells[is_muscle]), whole.tissue[is_muscle]
        )
        self._space = Space(self._muscle, 2, Ranks())
        given = body.fibre_field
        by_cell = (
            self._laplace(is_muscle) if given is None else given * np.where(given @ body.axis < 0, -1, 1)[..., None]
        )
        at_nodes = np.zeros(self._muscle.points.shape)
        np.add.at(
            at_nodes, self._muscle.cells, by_cell * np.abs(self._muscle.determinants()).mean(axis=1)[:, None, None]
        )
        self._directions = unit_vectors(at_nodes)[self._muscle.cells]
        directions = np.zeros((*whole.cells.shape, 3))
        directions[is_muscle] = self._directions
        self.mesh = replace(whole, directions=directions)

    def _laplace(self, is_muscle: Array) -> Array:
        """The gradient of the harmonic field that is 0 at the origin and 1 at the insertion."""
        space = self._space
        stiffness = space.matrix(np.broadcast_to(np.eye(3), (*space.points.shape, 3)))
        origin, insertion = (
            abs(space.boundary(mask[is_muscle]).values).sum(axis=0) > 1e-8 for mask in self.body.attachments
        )
        free, field = ~(origin | insertion), insertion.astype(float)
        inner = sparse.csr_array(stiffness[free][:, free]).sorted_indices()
        solver = LinearSolver(inner, Ranks(), not fits_memory(space.size, 1))
        field[free] = solver.solve(-(stiffness @ field)[free, None])[:, 0]
        solver.close()
        gradients = np.empty((*self._muscle.cells.shape, 3))
        gradients[space.cells] = space.gradients(field)
        return unit_vectors(gradients)

    def _look(self, points: Array) -> tuple[Array, Array, Array]:
        """The nearest points of the muscle, the directions there, and how far away they are."""
        own, at, distance = self._space.locator.find(points)
        cell, shape = self._space.cells[own], self._muscle.element.tabulate(0, at)[0, :, None, :, 0]
        inside = (shape @ self._muscle.points[self._muscle.cells[cell]])[:, 0]
        return inside, unit_vectors((shape @ self._directions[cell])[:, 0]), distance

    def _run(self, seeds: Array, sign: int) -> Array:
        """(fibre, step, xyz) by the midpoint rule. A step that leaves the muscle is halved, until it is nothing."""
        points, headings, _ = self._look(seeds)
        step, trail = np.full(len(seeds), _STEP_MM), [points.copy()]
        for _ in range(int(4 * self.body.length_mm / _STEP_MM)):
            if not len(live := np.flatnonzero(step > 0.005)):
                break
            stride = sign * step[live, None]
            midway = self._look(points[live] + stride / 2 * headings[live])[1]
            reached, onward, outside = self._look(points[live] + stride * midway)
            fine = outside < 0.25 * step[live]
            points[live[fine]], headings[live[fine]] = reached[fine], onward[fine]
            step[live] = np.where(fine, np.minimum(1.2 * step[live], _STEP_MM), step[live] / 2)
            trail.append(points.copy())
        return np.stack(trail, axis=1)

    def paths(self, addresses: Array, count: int) -> Array:
        """(fibre, point, xyz), smoothed, with points equally far apart."""
        seeds = self.body.frame.origin + addresses @ self.body.frame.axes[:2]
        trails = np.concatenate([self._run(seeds, -1)[:, ::-1], self._run(seeds, 1)], axis=1)
        dense = np.linspace(0, 1, 400)
        even = [
            [np.interp(dense * arc[-1], arc, axis) for axis in trail.T]
            for trail, arc in zip(trails, arc_length(trails), strict=True)
        ]
        knots = np.concatenate([[0] * 3, np.linspace(0, 1, 13), [1] * 3])
        smooth = make_lsq_spline(dense, np.array(even).transpose(2, 0, 1), knots)
        return np.asarray(smooth(np.linspace(0, 1, count)).transpose(1, 0, 2))


def traced_templates(tracers: list[Tracer], spacing_mm: float, count: int) -> tuple[Templates, Array]:
    """Templates of even density in the first stage's cross-section, and their paths in every stage."""
    section = tracers[0].body.section
    addresses = _lattice(section, float(np.clip(spacing_mm, *np.sqrt(section.area_mm2 / np.array([1200, 150])))))
    paths = np.array([t.paths(_carried(addresses, section, t.body.section), count) for t in tracers])
    lengths = arc_length(paths)[..., -1]
    whole = np.all(lengths > 0.7 * np.median(lengths, axis=1, keepdims=True), axis=0)
    if whole.mean() < 0.8 or np.median(lengths[0]) < 0.5 * tracers[0].body.length_mm:
        raise InputError(
            f"{tracers[0].body.file}: many fibres leave the muscle before they reach its ends; check "
            "anatomy.fibre_field, origin and insertion. Pennate muscles are not supported"
        )
    return Templates(section, addresses[whole]), paths[:, whole]


def _lattice(section: CrossSection, spacing: float) -> Array:
    left, bottom, right, top = section.polygon.bounds
    x, y = np.meshgrid(np.arange(left, right, spacing), np.arange(bottom, top, spacing * np.sqrt(0.75)))
    x[1::2] += spacing / 2
    inside = shapely.contains_xy(section.polygon.buffer(-_MARGIN_MM - 0.6 * spacing), x, y)
    rim = section.polygon.buffer(-_MARGIN_MM).boundary
    on_rim = shapely.line_interpolate_point(rim, np.linspace(0, rim.length, int(rim.length / spacing), endpoint=False))
    return np.vstack([np.column_stack([x[inside], y[inside]]), shapely.get_coordinates(on_rim)])


def _carried(addresses: Array, first: CrossSection, other: CrossSection) -> Array:
    """The same fibres in another stage keep their angle and their share of the way to the outline."""
    return addresses if other is first else other.point(*first.polar(addresses))
