"""Everything about a library that is known before any solve: bodies, contacts, method and template fibres."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from feemg.anatomy.body import Body, Postures
from feemg.anatomy.channels import Channels, Layout, channels_of, layouts_of
from feemg.anatomy.contacts import Contact
from feemg.anatomy.draping import needle_contacts, surface_contacts
from feemg.anatomy.resolution import Foci, cover_mm, foci_of, resolved_depth_mm
from feemg.anatomy.swept import SweptBody
from feemg.building.seeding import ring_templates
from feemg.conductors.methods import choose_method
from feemg.conductors.problem import Problem
from feemg.conductors.settings import SETTINGS, Settings
from feemg.library.fields import Bundle
from feemg.scenario.model import Scenario
from feemg.support.arrays import Array
from feemg.support.limits import require_within

if TYPE_CHECKING:
    from feemg.building.tracing import Tracer
    from feemg.meshing.imported import ImportedBody
    from feemg.meshing.mesh import Mesh
    from feemg.meshing.swept import Sweeper


@dataclass(frozen=True)
class Plan:
    """The part that all shapes share. `make_plan` gives the right kind."""

    scenario: Scenario
    method: str
    settings: Settings
    depth_mm: float
    layouts: list[Layout]
    contacts: list[list[Contact]]  # by stage, then by channel
    bodies: Sequence[Body]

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
        return [body.stage_mm for body in self.bodies]

    @cached_property
    def problems(self) -> list[Problem]:
        return [self._problem(stage) for stage in range(self.stage_count)]

    def _problem(self, stage: int) -> Problem:
        return Problem(
            self.bodies[stage],
            self.scenario.conductivity,
            self.contacts[stage],
            [bundle.paths_mm[stage] for bundle in self.bundles],
            self.settings,
            self.depth_mm,
            partial(self.mesh, stage),
            self.degree,
            self._foci(stage),
        )

    def _foci(self, stage: int) -> Foci | None:
        return None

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

    def _foci(self, stage: int) -> Foci:
        return self.stages[stage][1]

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
            paths = np.array([body.muscles[k].fibres.paths(templates.addresses, count) for body in self.bodies])
            bundles.append(Bundle(belly.name, belly.relaxed_length_mm, lengths, templates, paths))
        return bundles


@dataclass(frozen=True)
class ImportedPlan(Plan):
    bodies: "list[ImportedBody]"

    @property
    def degree(self) -> int:
        return self.settings.tetrahedra_degree

    @cached_property
    def _tracers(self) -> "list[Tracer]":
        from feemg.building.tracing import Tracer

        for body in self.bodies:
            require_unknowns(body.mesh.unknowns(self.degree))
        return [Tracer(body) for body in self.bodies]

    def mesh(self, stage: int) -> "Mesh":
        return self._tracers[stage].mesh

    def _bundles(self) -> list[Bundle]:
        from feemg.building.tracing import traced_templates

        count = self.points_along(max(self.stages_mm), self.depth_mm)
        templates, paths = traced_templates(self._tracers, self.settings.template_step * self.depth_mm, count)
        self.require_fits(len(templates), count)
        return [Bundle("muscle", self.stages_mm[0], np.array(self.stages_mm), templates, paths)]


def require_unknowns(count: int) -> None:
    require_within("unknowns in a stage", count, "lower solver.accuracy, coarsen the mesh, or spread the contacts less")


def postures_of(scenario: Scenario) -> Postures:
    module, _, function = scenario.anatomy.kind.maker.rpartition(".")
    return cast(Postures, getattr(importlib.import_module(f"feemg.{module}"), function)(scenario))


def make_plan(scenario: Scenario, settings: Settings | None = None) -> Plan:
    """Raises `InputError` for whatever is wrong with the geometry."""
    layouts, postures = layouts_of(scenario.electrodes), postures_of(scenario)
    settings = settings or SETTINGS[scenario.solver.accuracy]
    has_needles = any(electrode.depth_mm for electrode in scenario.electrodes)
    method, relaxed = choose_method(scenario.solver.method, postures.relaxed, has_needles), postures.relaxed
    if not isinstance(relaxed, SweptBody):
        return _imported_plan(scenario, settings, layouts, cast("list[ImportedBody]", postures.stages))
    bodies = cast(list[SweptBody], postures.stages)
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


def _imported_plan(scenario: Scenario, settings: Settings, layouts: list[Layout], bodies: "list[ImportedBody]") -> Plan:
    centres = np.vstack([bodies[0].centre_of(layout) for layout in layouts])
    cover = float(np.linalg.norm(bodies[0].epimysium.nearest(centres)[0] - centres, axis=1).min())
    depth = max(round(cover, 2), 1.5)
    contacts = [[contact for layout in layouts for contact in body.contacts(layout, depth)] for body in bodies]
    return ImportedPlan(scenario, "3d", settings, depth, layouts, contacts, bodies)
