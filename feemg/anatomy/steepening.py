"""A pennate muscle shortens at constant thickness: length × sin(angle) stays, as do its deep ends and its outline."""

from dataclasses import dataclass, replace

import numpy as np

from feemg.anatomy.body import Belly, Unreachable, stretched
from feemg.anatomy.outlines import CrossSection
from feemg.anatomy.parts import Compartment, Field, Part
from feemg.anatomy.traced import TracedFibres
from feemg.anatomy.tracing import traced
from feemg.support.arrays import Array, arc_length, unit_vectors

STEEPEST_DEG = 75.0
_PROBES = 300


def _sines(compartment: Compartment, points: Array) -> Array:
    return np.asarray(np.linalg.norm(np.cross(compartment.directions(points), compartment.along(points)), axis=1))


def is_pennate(muscle: Part) -> bool:
    """Whether most of its fibres are tilted, and end on its sides."""
    largest = max(muscle.compartments, key=lambda compartment: len(compartment.samples))
    seeds = largest.samples[:_PROBES]
    reach = np.ptp(traced(largest, seeds, 2)[..., 2], axis=1)
    is_short = np.median(reach) < 0.75 * np.ptp(largest.samples[:, 2])
    return bool(is_short and largest.glide < 0.1 and np.median(_sines(largest, seeds)) > np.sin(np.radians(3)))


def _tilted(compartment: Compartment, factor: float) -> Compartment:
    """With the sine of every angle times this."""

    def directions(points: Array) -> Array:
        own, along = compartment.directions(points), compartment.along(points)
        across = own - np.sum(own * along, axis=1, keepdims=True) * along
        sine = np.minimum(factor * np.linalg.norm(across, axis=1, keepdims=True), 0.99)
        return np.asarray(np.sqrt(1 - sine**2) * along + sine * unit_vectors(across))

    return replace(compartment, directions=directions)


def _deep_end(compartment: Compartment, depth: Field) -> int:
    """0 or -1; where both lie about as deep, the first."""
    paths = traced(compartment, compartment.samples[:_PROBES], 2)
    return -1 if np.median(depth(paths[:, -1]) - depth(paths[:, 0])) > 1 else 0


@dataclass(frozen=True)
class _Steepened:
    relaxed: TracedFibres
    factor: float
    ends: dict[int, int]  # the end that stays, by the compartment's id
    section: CrossSection
    length_mm: float
    seams_mm: Array

    def paths(self, addresses: Array, count: int) -> Array:
        at_rest, paths = self.relaxed.paths(addresses, 2), np.empty((len(addresses), count, 3))
        for chart, own in self.relaxed.sheets(addresses):
            anchors = at_rest[own, self.ends[id(chart.compartment)]]
            paths[own] = traced(_tilted(chart.compartment, self.factor), anchors, count)
        return paths


def steepened(muscle: Part, belly: Belly | None, stretch: float, depth: Field) -> tuple[Part, Belly | None]:
    """`depth` rises towards the inside of the limb.

    Where a muscle's faces are not parallel, the angles are set so that the median fibre has the stretch.
    """
    compartments = [compartment for compartment in muscle.compartments if len(compartment.samples)]
    ends = {id(own): _deep_end(own, depth) for own in compartments}
    at_rest = [traced(own, own.samples[:_PROBES], 9) for own in compartments]
    sine = float(np.median(np.concatenate([_sines(own, own.samples[:_PROBES]) for own in compartments])))

    def reached(factor: float) -> float:
        if sine * factor > np.sin(np.radians(STEEPEST_DEG)):
            least = 100 * stretch * sine * factor / np.sin(np.radians(STEEPEST_DEG))
            raise Unreachable(
                f"at {100 * stretch:.3g} % of their length, the fibres of {muscle.name} would pass {STEEPEST_DEG:g}°; "
                f"stay above {least:.0f} %"
            )
        ratios = [
            arc_length(traced(_tilted(own, factor), paths[:, ends[id(own)]], 9))[:, -1]
            / (arc_length(paths)[:, -1] + 1e-9)
            for own, paths in zip(compartments, at_rest, strict=True)
        ]
        return float(np.median(np.concatenate(ratios)))

    factor = 1 / stretch
    for _ in range(12):
        if abs((miss := reached(factor) / stretch) - 1) < 3e-4:
            break
        factor *= miss
    if abs(miss - 1) > 0.01:
        raise Unreachable(f"the fibres of {muscle.name} cannot reach {100 * stretch:.3g} % of their length within it")
    moved = replace(muscle, compartments=[_tilted(own, factor) for own in muscle.compartments])
    if belly is None:
        return moved, None
    fibres, length = belly.fibres, stretched(belly.relaxed_length_mm, stretch)
    assert isinstance(fibres, TracedFibres)
    steeper = _Steepened(fibres, factor, ends, fibres.section, length, fibres.seams_mm)
    return moved, replace(belly, length_mm=length, fibres=steeper)
