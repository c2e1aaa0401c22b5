"""Everything about a library that is known before any solve: bodies, contacts, method and template fibres."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from feemg.anatomy.body import Body, Postures, Unreachable
from feemg.anatomy.fibres.fibre_map import SweptFibres
from feemg.anatomy.swept_body import SweptBody
from feemg.conductors.methods import choose_method
from feemg.conductors.problem import Problem
from feemg.conductors.settings import SETTINGS, Settings
from feemg.electrodes.channels import Channels
from feemg.electrodes.contacts import Contact
from feemg.electrodes.layouts import Layout, channels_of, layouts_of
from feemg.electrodes.needle_placement import needles_through, swept_needles
from feemg.electrodes.patches import Lattice, SkinChart, spread_over
from feemg.electrodes.skin_placement import Site, SweptChart, moved_site, site_of, surface_contacts
from feemg.geometry.tissues import Tissue
from feemg.library.building.bodies import MAKERS
from feemg.library.building.bundles import first_bundle, further_bundle
from feemg.library.building.ring_templates import ring_templates
from feemg.library.building.scattered_templates import scattered_templates
from feemg.library.bundle import Bundle
from feemg.library.templates import Templates
from feemg.meshing.resolution import Foci, foci_of, resolved_depth_mm
from feemg.parallel.threads import launched_by_mpi
from feemg.scenario.conductor import Conductivity, Patch
from feemg.scenario.model import Scenario
from feemg.scenario.stages import Stage, stage_key, stages_of
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value, warn
from feemg.support.limits import require_within
from feemg.support.progress import log

if TYPE_CHECKING:
    from feemg.anatomy.shapes.mesh import ImportedBody
    from feemg.geometry.mesh import Mesh
    from feemg.meshing.sweep import Sweeper

_POINT_STEP = 0.66  # along a fibre, against the step between templates

type Posed = tuple[Sequence[Body], list[list[Contact]]]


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
    assumed: Sequence[str]
    stages: Sequence[Stage] = ()  # none if the bodies are a user's own
    pose: "Callable[[Sequence[Stage]], Posed] | None" = None
    parent: "Plan | None" = None  # whose stages these lie between, and whose templates and mesh they take

    def further(self, stages: Sequence[Stage]) -> "Plan":
        assert self.pose is not None
        bodies, contacts = self.pose(stages)
        return replace(self, contacts=contacts, bodies=bodies, stages=stages, parent=self.listed)

    @property
    def stage_count(self) -> int:
        return len(self.contacts)

    @cached_property
    def contacts_mm(self) -> Array:
        return np.array([[contact.centre for contact in stage] for stage in self.contacts])

    @cached_property
    def lattices(self) -> list[Lattice]:
        """There is one for each patch."""
        if self.parent:
            return self.parent.lattices
        lattices = [self.lattice_of(patch) for patch in self.scenario.patches]
        remedy = "make patches.size_mm smaller, or list the electrodes; thin fat and skin need a dense lattice"
        require_within("contacts in patches", sum(map(len, lattices)), remedy)
        return lattices

    def lattice_of(self, patch: Patch) -> Lattice:
        return Lattice.of(patch, self.charts(patch), self.depth_mm)

    def charts(self, patch: Patch) -> list[SkinChart]:
        """Chart the skin round this patch's centre in each stage."""
        raise NotImplementedError

    def chart_at_rest(self, patch: Patch) -> SkinChart:
        return self.charts(patch)[0]

    def offsets_in(self, patch: Patch, channels: Sequence[int]) -> list[dict[int, Array]]:
        """Give for each stage, and each of these contacts, the offsets of its points from the patch's centre."""
        found = []
        for chart, contacts in zip(self.charts(patch), self.contacts, strict=True):
            points = [contacts[channel].points for channel in channels]
            offsets = np.split(chart.offsets(np.vstack(points)), np.cumsum(list(map(len, points)))) if points else []
            found.append(dict(zip(channels, offsets, strict=False)))
        return found

    @cached_property
    def solved_contacts(self) -> list[list[Contact]]:
        """These are each stage's contacts, and then those of the patches' lattices."""
        solved = [list(stage) for stage in self.contacts]
        for patch, lattice in zip(self.scenario.patches, self.lattices, strict=True):
            for stage, chart in zip(solved, self.charts(patch), strict=True):
                stage += chart.contacts(lattice.offsets)
        return solved

    @property
    def listed(self) -> "Plan":
        """This is the plan of the listed stages."""
        return self.parent or self

    @cached_property
    def keeps_borders(self) -> bool:
        """Whether only the fibres move from stage to stage, so that one mesh serves them all."""
        return all(body.borders is self.listed.bodies[0].borders for body in self.listed.bodies)

    @cached_property
    def channels(self) -> Channels:
        return channels_of(self.layouts, self.contacts_mm[0])

    @cached_property
    def bundles(self) -> list[Bundle]:
        return [self._bundle(muscle) for muscle in range(len(self.bodies[0].muscles))]

    @property
    def stages_mm(self) -> list[float]:
        listed = self.scenario.anatomy.stages_mm or ()
        if self.scenario.muscles and not self.parent and len(listed) == self.stage_count > 1:
            return list(listed)  # the first muscle may have lengths of its own
        return [body.stage_mm for body in self.bodies]

    @cached_property
    def problems(self) -> list[Problem]:
        return [self._problem(stage) for stage in range(self.stage_count)]

    def _problem(self, stage: int) -> Problem:
        pairs = zip(self.bundles, self.listed.bundles, strict=True)
        on_its_mesh = [listed.paths_mm if self.keeps_borders else own.paths_mm[[stage]] for own, listed in pairs]
        return Problem(
            self.bodies[stage],
            self.scenario.conductivity,
            self.solved_contacts[stage],
            [paths[:, :, ::4].reshape(-1, 3) for paths in on_its_mesh],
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
        """The order of the 3-D elements."""
        raise NotImplementedError

    def mesh(self, stage: int) -> "Mesh":
        raise NotImplementedError

    @cached_property
    def unknowns(self) -> int:
        """An estimate of the first stage's unknowns in 3-D."""
        return self.mesh(0).unknowns(self.degree)

    def _templates(self, muscle: int) -> tuple[Templates, float]:
        """Place the template fibres, and give the shortest distance over which a lead field varies along them."""
        return scattered_templates(
            self.bodies, self.solved_contacts, muscle, self.settings.template_step, self.depth_mm
        )

    def _bundle(self, muscle: int) -> Bundle:
        if self.parent:
            return further_bundle(self.parent.bundles[muscle], self.bodies, muscle)
        templates, scale_mm = self._templates(muscle)
        step_mm = _POINT_STEP * self.settings.template_step * scale_mm
        return first_bundle(self.bodies, muscle, templates, step_mm, self.keeps_borders, len(self.channels))


@dataclass(frozen=True)
class SweptPlan(Plan):
    bodies: list[SweptBody]
    cover_mm: float = 0.0
    relaxed: SweptBody | None = None

    def charts(self, patch: Patch) -> list[SkinChart]:
        assert self.relaxed is not None
        site, posed = site_of(self.relaxed, patch), zip(self.bodies, self.stages, strict=True)
        return [SweptChart(body, patch, moved_site(body, patch, site, stage.slide_mm)) for body, stage in posed]

    def chart_at_rest(self, patch: Patch) -> SkinChart:
        assert self.relaxed is not None
        return SweptChart(self.relaxed, patch, site_of(self.relaxed, patch))

    @cached_property
    def graded(self) -> list[tuple[SweptBody, Foci]]:
        """Each stage has the foci of its contacts. Stages that share a mesh have those of all the listed ones."""
        if self.keeps_borders and isinstance(self.parent, SweptPlan):
            return [(body, self.parent.graded[0][1]) for body in self.bodies]
        foci = [
            foci_of(self.scenario.conductivity, body, contacts, self.cover_mm, self.depth_mm)
            for body, contacts in zip(self.bodies, self.solved_contacts, strict=True)
        ]
        return list(zip(self.bodies, [Foci.joined(foci)] * len(foci) if self.keeps_borders else foci, strict=True))

    def _foci(self, stage: int) -> Foci:
        return self.graded[stage][1]

    @property
    def degree(self) -> int:
        return self.settings.swept_degree

    @cached_property
    def sweeper(self) -> "Sweeper":
        from feemg.meshing.sweep import Sweeper

        grading = self.settings.immersed if self.bodies[0].is_immersed else self.settings.swept
        like = self.parent.sweeper if isinstance(self.parent, SweptPlan) else None
        return Sweeper(self.graded, grading, self.keeps_borders, like)

    def mesh(self, stage: int) -> "Mesh":
        section, planes = self.sweeper.parts(stage)
        require_unknowns(len(section.cells) * len(planes) * self.degree**3)
        return self.sweeper.mesh(stage)

    def _templates(self, muscle: int) -> tuple[Templates, float]:
        fibres = self.bodies[0].muscles[muscle].fibres
        if not (isinstance(fibres, SweptFibres) and fibres.is_round):
            return super()._templates(muscle)
        templates, nearest = ring_templates(self.graded, muscle, self.settings.template_step)
        return templates, max(nearest, min(foci.along_mm.min() for _, foci in self.graded))


@dataclass(frozen=True)
class ImportedPlan(Plan):
    bodies: "list[ImportedBody]"

    @property
    def degree(self) -> int:
        return self.settings.tetrahedra_degree

    def mesh(self, stage: int) -> "Mesh":
        return self.bodies[stage].mesh

    def charts(self, patch: Patch) -> list[SkinChart]:
        from feemg.electrodes.mesh_placement import MeshChart

        return [MeshChart(body, patch) for body in self.bodies]


def require_unknowns(count: int) -> None:
    require_within("unknowns in a stage", count, "lower solver.accuracy, coarsen the mesh, or spread the contacts less")


def postures_of(scenario: Scenario) -> Postures:
    return MAKERS[scenario.anatomy.shape](scenario)


def make_plan(scenario: Scenario, settings: Settings | None = None) -> Plan:
    """Raises `InputError` for whatever is wrong with the geometry."""
    if scenario.anatomy.file or scenario.muscles:  # these take seconds
        log.info("Preparing the anatomy")
    layouts = layouts_of(scenario.electrodes)
    postures, has_needles = postures_of(scenario), any(layout.electrode.depth_mm for layout in layouts)
    method = choose_method(scenario.solver.method, postures.relaxed, has_needles)
    planner = _swept_plan if isinstance(postures.relaxed, SweptBody) else _imported_plan
    plan = planner(scenario, method, settings or SETTINGS[scenario.solver.accuracy], layouts, postures)
    _warn_of_unused_keys(plan)
    return plan


def _warn_of_unused_keys(plan: Plan) -> None:
    """These depend on the body or on the method, and so are not known when the scenario is loaded."""
    conductivity, solver = plan.scenario.conductivity, plan.scenario.solver
    for tissue in sorted(set(Tissue).difference(*(body.tissues for body in plan.bodies))):
        name = tissue.name.lower()
        if (value := getattr(conductivity, name)) != getattr(Conductivity(), name):
            warn(f"conductivity.{name} = {value:g} has no effect: this body holds no such tissue")
    if solver.linear != "auto" and plan.method != "3d":
        warn(f'solver.linear = "{solver.linear}" has no effect on the lead fields: their method is {plan.method}')
    if (solver.ranks_per_stage or 1) > 1 and not launched_by_mpi():
        warn(f"solver.ranks_per_stage = {solver.ranks_per_stage} has no effect without mpiexec")


def _by_stage(by_electrode: list[list[list[Contact]]]) -> list[list[Contact]]:
    return [[contact for contacts in stage for contact in contacts] for stage in zip(*by_electrode, strict=True)]


def _swept_plan(scenario: Scenario, method: str, settings: Settings, layouts: list[Layout], postures: Postures) -> Plan:
    relaxed = cast(SweptBody, postures.relaxed)
    sites = [site_of(relaxed, layout.electrode) for layout in layouts]
    charts = [SweptChart(relaxed, patch, site_of(relaxed, patch)) for patch in scenario.patches]
    in_patches = [contact for pair in zip(scenario.patches, charts, strict=True) for contact in spread_over(*pair)]
    sites_in_patches = [(contact.angle, relaxed.frame.to_local(contact.centre)[2]) for contact in in_patches]
    cover = relaxed.least_cover_mm(*np.array([*sites, *sites_in_patches]).T)
    z = np.linspace(-0.5, 0.5, 21) * relaxed.length_mm
    depth = resolved_depth_mm(scenario.fibres, cover, float(relaxed.core_radius(np.zeros(21), z).mean()))

    at_rest: dict[tuple[str, Site], list[Contact]] = {}

    def on_the_skin(layout: Layout, body: SweptBody, centre: Site) -> list[Contact]:
        if body.borders is not relaxed.borders:
            return surface_contacts(body, layout, centre, depth)
        if (key := (layout.electrode.name, centre)) not in at_rest:
            at_rest[key] = surface_contacts(body, layout, centre, depth)
        return at_rest[key]

    def pose(stages: Sequence[Stage]) -> tuple[list[SweptBody], list[list[Contact]]]:
        bodies = [cast(SweptBody, _posture(scenario, postures, stage)) for stage in stages]
        placed = []
        for layout, site in zip(layouts, sites, strict=True):
            centres = [
                moved_site(body, layout.electrode, site, stage.slide_mm)
                for body, stage in zip(bodies, stages, strict=True)
            ]
            if layout.electrode.depth_mm:
                placed.append(
                    swept_needles(bodies, relaxed, layout, site, centres, scenario.conductivity.tensor == "axial")
                )
            else:
                placed.append([on_the_skin(layout, *stage) for stage in zip(bodies, centres, strict=True)])
        return bodies, _by_stage(placed)

    stages = stages_of(scenario, postures.relaxed_mm)
    bodies, contacts = pose(stages)
    return SweptPlan(
        scenario,
        method,
        settings,
        depth,
        layouts,
        contacts,
        bodies,
        postures.assumed,
        stages,
        pose,
        None,
        cover,
        relaxed,
    )


def _posture(scenario: Scenario, postures: Postures, stage: Stage) -> Body:
    assert postures.at is not None
    try:
        return postures.at(stage.stretches)
    except Unreachable as failure:
        key, values = stage_key(scenario, failure.muscle)
        if (
            key.endswith("_mm")
            and postures.relaxed_mm[failure.muscle] != scenario.anatomy.length_mm
            and not scenario.anatomy.file
        ):
            key += f" (of a fibre, {postures.relaxed_mm[failure.muscle]:g} at rest)"
        raise (bad_value(key, values, str(failure)) if values else InputError(f"in {key}: {failure}")) from None


def _imported_plan(
    scenario: Scenario, method: str, settings: Settings, layouts: list[Layout], postures: Postures
) -> Plan:
    from feemg.electrodes.mesh_placement import MeshChart, cover_under_mm, mesh_contacts, needle_points

    bodies = cast("list[ImportedBody]", postures.given)
    for body in bodies:
        require_unknowns(body.mesh.unknowns(settings.tetrahedra_degree))
    centres = [MeshChart(bodies[0], layout.electrode).contacts(np.zeros((1, 2)))[0] for layout in layouts]
    centres += [contact for patch in scenario.patches for contact in spread_over(patch, MeshChart(bodies[0], patch))]
    depth = max(round(cover_under_mm(bodies[0], np.array([contact.centre for contact in centres])), 2), 1.5)

    def contacts(layout: Layout) -> list[list[Contact]]:
        if not layout.electrode.depth_mm:
            return [mesh_contacts(body, layout, depth) for body in bodies]
        sites, angles = needle_points(bodies[0], layout), np.full(len(layout.names), np.nan)
        return needles_through(bodies, bodies[0], layout, *sites, angles, scenario.conductivity.tensor == "axial")

    placed = _by_stage([contacts(layout) for layout in layouts])
    return ImportedPlan(scenario, method, settings, depth, layouts, placed, bodies, postures.assumed)
