"""A straight limb: elliptic muscles and bones in passive tissue, under fat of uneven thickness."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import shapely.affinity
from scipy.interpolate import CubicSpline

from feemg.anatomy.body import Belly, Postures
from feemg.anatomy.fibres import SweptFibres
from feemg.anatomy.outlines import AROUND, CrossSection, Ellipse, from_polar
from feemg.anatomy.swept import Region, SweptBody
from feemg.anatomy.tissues import Tissue
from feemg.scenario.model import Muscle, Scenario
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value

LEAST_GAP_MM = 0.3


class Limb(SweptBody):
    """Each muscle keeps its volume and its distance from the fat; the limb widens to keep the passive area."""

    is_straight = True

    def __init__(self, scenario: Scenario, stage: int) -> None:
        anatomy = scenario.anatomy
        relaxed = [Ellipse(m.centre_mm, m.radii_mm, m.rotation_deg) for m in scenario.muscles]
        bones = [Ellipse(b.centre_mm, b.radii_mm, b.rotation_deg) for b in scenario.bones]
        bellies = [
            _belly(scenario, muscle, stage, relaxed[k], bones, partial(self._fibre_points, k))
            for k, muscle in enumerate(scenario.muscles)
        ]
        super().__init__(anatomy, bellies)
        self.stage_mm = anatomy.stages[stage]
        self._scales = [np.sqrt(belly.relaxed_length_mm / belly.length_mm) for belly in self.muscles]
        growth = sum(outline.area * (scale**2 - 1) for outline, scale in zip(relaxed, self._scales, strict=True))
        self.belly_radius_mm = float(np.sqrt(anatomy.radius_mm**2 + growth / np.pi))
        self.outlines = [self._swollen(outline, scale) for outline, scale in zip(relaxed, self._scales, strict=True)]
        regions = [Region(Tissue.MUSCLE, k, outline) for k, outline in enumerate(self.outlines)]
        if len(relaxed) == 1 and relaxed[0].centre == (0, 0) and set(relaxed[0].radii) == {anatomy.radius_mm}:
            regions = []  # the one muscle is the whole core
        else:
            self.core = Region(Tissue.PASSIVE)
        self.inclusions = (*regions, *(Region(Tissue.BONE, outline=bone) for bone in bones))
        names = [f"muscles.{belly.name}" for belly in self.muscles[: len(regions)]]
        names += [f"bones.{bone.name}" for bone in scenario.bones]
        self._check_gaps(names, f"in the stage of {anatomy.stages[stage]:g} mm")
        fat = np.log(anatomy.fat_around_mm or (1.0,))
        self._log_fat = CubicSpline(np.linspace(0, 2 * np.pi, len(fat) + 1), [*fat, fat[0]], bc_type="periodic")

    def _swollen(self, outline: Ellipse, scale: float) -> Ellipse:
        distance, angle = np.hypot(*outline.centre), np.arctan2(outline.centre[1], outline.centre[0])
        shift = self.belly_radius_mm - self.anatomy.radius_mm - (scale - 1) * outline.radius(angle)
        x, y = from_polar(max(distance + shift, 0) if distance else 0, angle)
        return replace(outline, centre=(x, y), radii=(outline.radii[0] * scale, outline.radii[1] * scale))

    def _check_gaps(self, names: list[str], when: str) -> None:
        rim = Ellipse((0, 0), (self.belly_radius_mm - LEAST_GAP_MM,) * 2).polygon
        parts = [
            (name, r.tissue, r.outline.polygon) for name, r in zip(names, self.inclusions, strict=True) if r.outline
        ]
        for name, _, polygon in parts:
            if not rim.contains(polygon):
                raise InputError(
                    f"{name} comes within {LEAST_GAP_MM} mm of the fat {when}; move it inwards, shrink it, "
                    f"or raise anatomy.radius_mm ({self.anatomy.radius_mm:g})"
                )
        for (name, tissue, one), (other_name, other_tissue, other) in itertools.combinations(parts, 2):
            encloses = (tissue, other_tissue) == (Tissue.MUSCLE, Tissue.BONE) and one.contains(other)
            if (one.exterior if encloses else one).distance(other) < LEAST_GAP_MM:
                raise InputError(
                    f"{name} and {other_name} overlap {when}; change centre_mm or radii_mm "
                    f"to leave {LEAST_GAP_MM} mm between them"
                )

    def core_radius(self, angle: Array, z: Array) -> Array:
        return np.full(np.shape(z), self.belly_radius_mm)

    def cover(self, angle: Array, z: Array) -> tuple[Array | float, Array | float]:
        fat = np.exp(self._log_fat(angle)) if self.anatomy.fat_around_mm else self.anatomy.fat_mm
        return fat, self.anatomy.skin_mm

    def _fibre_points(self, muscle: int, address: Array, z: Array) -> Array:
        xy = self.outlines[muscle].centre + self._scales[muscle] * address
        return np.stack(np.broadcast_arrays(xy[..., 0], xy[..., 1], z), axis=-1)

    def address_under(self, depth_mm: float, angle: float, z: float) -> tuple[int, Array] | None:
        point = from_polar(self.belly_radius_mm - depth_mm, angle)
        for muscle, belly in enumerate(self.muscles):
            address = (point - self.outlines[muscle].centre) / self._scales[muscle]
            if belly.fibres.section.holds(address):
                return muscle, address
        return None


def _belly(
    scenario: Scenario,
    muscle: Muscle,
    stage: int,
    outline: Ellipse,
    bones: list[Ellipse],
    points: Callable[[Array, Array], Array],
) -> Belly:
    relaxed = muscle.length_mm or scenario.anatomy.length_mm
    stages = muscle.stages_mm or ((relaxed,) if muscle.length_mm else scenario.anatomy.stages)
    inside = [bone.polygon for bone in bones if outline.polygon.contains(bone.polygon)]
    if inside and set(stages) != {relaxed}:
        remedy = f"a muscle around a bone keeps its length; give [{relaxed:g}], or take the shape cylinder"
        raise bad_value(f"muscles.{muscle.name}.stages_mm", stages, remedy)
    holes = tuple(shapely.affinity.translate(bone, -outline.centre[0], -outline.centre[1]) for bone in inside)
    section = CrossSection.from_radii(outline.radius(AROUND), holes)
    length = stages[stage % len(stages)]
    return Belly(muscle.name, relaxed, length, SweptFibres(section, length, points))


def limb(scenario: Scenario) -> Postures:
    """Its first stage stands for the relaxed limb."""
    stages = [Limb(scenario, stage) for stage in range(len(scenario.anatomy.stages))]
    return Postures(stages, stages[0])
