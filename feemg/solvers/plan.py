"""Everything about a library that is known before any solve: bodies, contacts, method and template fibres."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from feemg.anatomy.body import SweptBody
from feemg.anatomy.channels import Channels, Layout, channels_of, layouts_of
from feemg.anatomy.contacts import Contact
from feemg.anatomy.draping import needle_contacts, surface_contacts
from feemg.anatomy.limb import Limb
from feemg.anatomy.resolution import Foci, cover_mm, foci_of, resolved_depth_mm
from feemg.anatomy.revolved import Cylinder, Fusiform
from feemg.anatomy.scanned import Scanned
from feemg.library.fields import Bundle
from feemg.scenario.model import Scenario
from feemg.solvers.methods import choose_method
from feemg.solvers.seeding import ring_templates
from feemg.solvers.settings import SETTINGS, Settings
from feemg.support.arrays import Array
from feemg.support.errors import InputError
from feemg.support.limits import require_within

if TYPE_CHECKING:
    from feemg.meshing.imported import ImportedBody
    from feemg.meshing.mesh import Mesh
    from feemg.meshing.swept import Sweeper
    from feemg.solvers.tracing import Tracer


@dataclass(frozen=True)
class Plan:
    """The part that all shapes share. `make_plan` gives the right kind."""

    scenario: Scenario
    method: str
    settings: Settings
    depth_mm: float
    layouts: list[Layout]
    contacts: list[list[Contact]]  # by stage, then by channel

    @property
    def stage_count(self) -> int:
        return len(self.contacts)

    @property
    def contacts_mm(self) -> Array:
        return np.array([[contact.centre for contact in stage] for stage in self.contacts])

    @cached_property
    def channels(self) -> Channels:
        return channels_of(self.layouts, self.contacts_mm[0])

    @cached_property
    def bundles(self) -> list[Bundle]:
        return self._bundles()

    @property
    def stages_mm(self) -> list[float]:
        raise NotImplementedError

    @property
    def degree(self) -> int:
        """Of the 3-D elements."""
        raise NotImplementedError

    def mesh(self, stage: int) -> "Mesh":
        raise NotImplementedError

    def _bundles(self) -> list[Bundle]:
        raise NotImplementedError

    def points_along(self, length_mm: float, scale_mm: float) -> int:
        return max(int(np.ceil(length_mm / (0.66 * self.settings.template_step * scale_mm))), 60) + 1

    def require_fits(self, templates: int, points: int) -> None:
        size = 4e-9 * self.stage_count * templates * points * len(self.channels)
        remedy = "use fewer stages or electrodes, a lower solver.accuracy, or some fat between muscle and contacts"
        require_within("GB of lead fields", size, remedy)


@dataclass(frozen=True)
class SweptPlan(Plan):
    bodies: list[SweptBody]

    @cached_property
    def stages(self) -> list[tuple[SweptBody, Foci]]:
        pairs = zip(self.bodies, self.contacts, strict=True)
        return [(body, foci_of(self.scenario, body, contacts, self.depth_mm)) for body, contacts in pairs]

    @property
    def stages_mm(self) -> list[float]:
        if self.scenario.anatomy.shape == "limb":
            return list(self.scenario.anatomy.stages)
        return [body.muscles[0].length_mm for body in self.bodies]

    @property
    def degree(self) -> int:
        return self.settings.swept_degree

    @cached_property
    def _sweeper(self) -> "Sweeper":
        from feemg.meshing.swept import Sweeper

        return Sweeper(self.stages, self.settings.swept)

    def mesh(self, stage: int) -> "Mesh":
        section, planes = self._sweeper.parts(stage)
        require_unknowns(len(section.cells) * len(planes) * self.degree**3)
        return self._sweeper.mesh(stage)

    def _bundles(self) -> list[Bundle]:
        bundles = []
        for k, belly in enumerate(self.bodies[0].muscles):
            templates, nearest = ring_templates(self.stages, k, self.settings.template_step)
            lengths = np.array([body.muscles[k].length_mm for body in self.bodies])
            count = self.points_along(lengths.max(), max(nearest, min(foci.along_mm.min() for _, foci in self.stages)))
            self.require_fits(len(templates), count)
            paths = np.array([body.fibre_paths(k, templates.addresses, count) for body in self.bodies])
            bundles.append(Bundle(belly.name, belly.relaxed_length_mm, lengths, templates, paths))
        return bundles


@dataclass(frozen=True)
class ImportedPlan(Plan):
    bodies: "list[ImportedBody]"

    @property
    def stages_mm(self) -> list[float]:
        return list(self.scenario.anatomy.stages_mm or (round(body.length_mm, 1) for body in self.bodies))

    @property
    def degree(self) -> int:
        return self.settings.tetrahedra_degree

    @cached_property
    def _tracers(self) -> "list[Tracer]":
        from feemg.solvers.tracing import Tracer

        for body in self.bodies:
            require_unknowns(body.mesh.unknowns(self.degree))
        return [Tracer(body) for body in self.bodies]

    def mesh(self, stage: int) -> "Mesh":
        return self._tracers[stage].mesh

    def _bundles(self) -> list[Bundle]:
        from feemg.solvers.tracing import traced_templates

        count = self.points_along(max(self.stages_mm), self.depth_mm)
        templates, paths = traced_templates(self._tracers, self.settings.template_step * self.depth_mm, count)
        self.require_fits(len(templates), count)
        return [Bundle("muscle", self.stages_mm[0], np.array(self.stages_mm), templates, paths)]


def require_unknowns(count: int) -> None:
    require_within("unknowns in a stage", count, "lower solver.accuracy, coarsen the mesh, or spread the contacts less")


def make_plan(scenario: Scenario, settings: Settings | None = None) -> Plan:
    """Raises `InputError` for whatever is wrong with the geometry."""
    method, layouts = choose_method(scenario), layouts_of(scenario.electrodes)
    settings = settings or SETTINGS[scenario.solver.accuracy]
    if scenario.anatomy.shape == "mesh":
        return _imported_plan(scenario, settings, layouts)
    bodies, relaxed = swept_bodies(scenario)
    z = np.linspace(-0.5, 0.5, 21) * relaxed.muscles[0].length_mm
    depth = resolved_depth_mm(scenario, cover_mm(scenario), float(relaxed.core_radius(np.zeros(21), z).mean()))
    axial = scenario.conductivity.tensor == "axial"
    contacts = [
        [
            contact
            for layout in layouts
            for contact in (
                needle_contacts(body, relaxed, layout, slide, axial)
                if layout.electrode.depth_mm
                else surface_contacts(body, layout, slide, depth)
            )
        ]
        for body, slide in zip(bodies, scenario.anatomy.slide_mm or [0.0] * len(bodies), strict=True)
    ]
    return SweptPlan(scenario, method, settings, depth, layouts, contacts, bodies)


def swept_bodies(scenario: Scenario) -> tuple[list[SweptBody], SweptBody]:
    """The body at each stage, and relaxed (for a limb, at its first stage)."""
    anatomy = scenario.anatomy
    if anatomy.shape == "limb":
        limbs: list[SweptBody] = [Limb(scenario, stage) for stage in range(len(anatomy.stages))]
        return limbs, limbs[0]
    if anatomy.shape == "surface":
        from feemg.meshing.surface import read_slices

        slices = read_slices(anatomy)
        lengths = anatomy.stages_mm or (slices.length_mm,)
        return [Scanned(anatomy, slices, length) for length in lengths], Scanned(anatomy, slices, slices.length_mm)
    shape = Fusiform if anatomy.shape == "fusiform" else Cylinder
    return [shape(anatomy, length) for length in anatomy.stages], shape(anatomy, anatomy.length_mm)


def _imported_plan(scenario: Scenario, settings: Settings, layouts: list[Layout]) -> Plan:
    from feemg.meshing.imported import ImportedBody

    bodies = [ImportedBody(scenario.anatomy, path) for path in scenario.anatomy.file or ()]
    centres = np.vstack([bodies[0].centre_of(layout) for layout in layouts])
    cover = float(np.linalg.norm(bodies[0].epimysium.nearest(centres)[0] - centres, axis=1).min())
    depth = max(round(cover, 2), 1.5)
    contacts = [[contact for layout in layouts for contact in body.contacts(layout, depth)] for body in bodies]
    plan = ImportedPlan(scenario, "3d", settings, depth, layouts, contacts, bodies)
    if len(set(plan.stages_mm)) < len(bodies):
        raise InputError(
            f"two of the meshes in anatomy.file hold muscles of one length ({plan.stages_mm} mm); drop one"
        )
    return plan
