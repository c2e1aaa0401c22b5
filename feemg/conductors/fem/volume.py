"""The 3-D solver: one factorisation a stage, for reciprocal and for direct solves."""

import numpy as np
from scipy import sparse

from feemg.anatomy.contacts import Contact, point_means
from feemg.conductors.fem.materials import conductivities
from feemg.conductors.fem.needles import mismatch, point_current
from feemg.conductors.fem.smoothing import faired, smoothed
from feemg.conductors.fem.space import Space
from feemg.conductors.problem import Problem, Solved
from feemg.conductors.ranks import Ranks
from feemg.scenario.conductor import Conductivity
from feemg.support.arrays import Array

from feemg.conductors.fem.linear import LinearSolver, fits_memory  # isort: skip  (PETSc loads after DOLFINx)

_BLOCK_BYTES = 3e8


class VolumeSolver:
    def __init__(self, ranks: Ranks, linear: str = "auto", stages_at_once: int = 1) -> None:
        self._ranks, self._choice, self._stages_at_once = ranks, linear, stages_at_once
        self._problem: Problem | None = None

    def prepare(self, problem: Problem) -> None:
        """Assemble and factorise, keeping whatever the previous stage's mesh has in common with this one."""
        if problem is self._problem:
            return
        ranks, conductivity = self._ranks, problem.conductivity
        mesh = ranks.from_first(problem.mesh)
        same = self._problem is not None and np.array_equal(mesh.cells, self.space.mesh.cells)
        if same:
            self.space.move_to(mesh)
        else:
            self.close()
            self.space: Space = Space(mesh, problem.degree, ranks)
        self._sigma = conductivities(self.space, problem.body, conductivity)
        rows = self.space.matrix(self._sigma)
        if self.space.rows.start == 0 < self.space.rows.stop:
            rows[0, 0] *= 2  # every load is balanced, so this fixes the constant and changes nothing else
        if same:
            self._linear.update(rows)
        else:
            linear = self._choice
            too_large = linear == "auto" and not ranks.from_first(
                lambda: fits_memory(self.space.size, self._stages_at_once)
            )
            self._linear: LinearSolver = LinearSolver(rows, ranks, linear == "iterative" or too_large)
        assert mesh.ends is not None
        end_facets = np.zeros(mesh.neighbours.shape, dtype=bool)
        end_facets[mesh.exterior] = mesh.ends
        ends = self.space.boundary(end_facets)
        area = ranks.summed(ends.values.T @ np.linalg.norm(ends.areas, axis=1))
        self._reference = area / area.sum()
        self._problem = problem

    def close(self) -> None:
        if self._problem is not None:
            self._linear.close()
        self._problem = None

    def responses(self, loads: sparse.csr_array, samplers: list[sparse.csr_array]) -> list[Array]:
        """What each sampler reads, against the ends, for each row of `loads`. The ends drain any net current."""
        own, whole = self.space.rows, self._ranks.summed(loads)
        readings = [np.empty((sampler.shape[0], whole.shape[0])) for sampler in samplers]
        block = max(1, int(_BLOCK_BYTES / 8 / self.space.size))
        for start in range(0, whole.shape[0], block):
            part = whole[start : start + block]
            right = part[:, own].toarray().T - np.outer(self._reference[own], part.sum(axis=1))
            # An action potential's poles cancel before they part; rounding is no load.
            right[:, np.abs(part).sum(axis=1) < 1e-13] = 0
            solution = self._linear.solve(right)
            solution -= self._reference @ solution
            for reading, sampler in zip(readings, samplers, strict=True):
                reading[:, start : start + block] = self._ranks.summed(sampler @ solution)
        return readings

    def contact_means(self, contacts: list[Contact]) -> sparse.csr_array:
        """(channel, unknown)"""
        return point_means(contacts) @ self.space.sampler(np.vstack([contact.points for contact in contacts]))

    def _needle_load(self, conductivity: Conductivity, contact: Contact) -> Array:
        space, boundary = self.space, self.space.boundary()
        inside = space.load(mismatch(conductivity, contact, space.points, space.tissue, self._sigma)[..., None])[:, 0]
        outflow = np.sum(point_current(conductivity, contact, boundary.points) * boundary.areas, axis=1)
        return np.asarray(inside - boundary.values.T @ outflow)

    def lead_fields(self, problem: Problem) -> Solved:
        self.prepare(problem)
        contacts, means, paths = problem.contacts, self.contact_means(problem.contacts), problem.paths_mm
        rows = [
            sparse.csr_array(self._needle_load(problem.conductivity, c)[None]) if c.needle else means[[k]]
            for k, c in enumerate(contacts)
        ]
        readings = self.responses(sparse.vstack(rows, "csr"), [self.space.sampler(p.reshape(-1, 3)) for p in paths])
        facts = {
            "unknowns": self.space.size,
            "residual": self._linear.worst_residual,
            "linear": "iterative" if self._linear.iterative else "direct",
            "iterations": self._linear.iterations,
        }
        fields = [r.reshape(*p.shape[:2], -1) for r, p in zip(readings, paths, strict=True)]
        centres = np.array([contact.centre for contact in contacts])
        if (body := problem.body).is_immersed or body.directions:
            ends = [body.is_on_mesh_face(body.frame.to_own(path[:, [0, -1]])) for path in paths]
            fields = [faired(own, path, centres, end) for own, path, end in zip(fields, paths, ends, strict=True)]
        elif self.space.mesh.cell_type == "tetrahedron":
            fields = [smoothed(own, path, centres, problem.degree) for own, path in zip(fields, paths, strict=True)]
        return fields, facts
