"""Traces a muscle's template fibres in each stage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feemg.anatomy.body import Body
from feemg.library.bundle import Bundle, as_stored
from feemg.library.templates import Templates
from feemg.support.arrays import Array, arc_length
from feemg.support.limits import require_within

_FEWEST_STEPS, _FEWEST_KNOTS = 60, 33
_KNOT_STEP_MM = 3.0  # a path is far smoother than the lead fields along it
_GAP_GRAIN_MM, _WIDEST_GAP_MM = 2.0**-10, 3.0


def first_bundle(
    bodies: Sequence[Body], muscle: int, templates: Templates, step_mm: float, keeps_borders: bool, channels: int
) -> Bundle:
    """Make the bundle of the listed stages, whose lead fields are read every `step_mm`, for so many channels."""
    belly, lengths = bodies[0].muscles[muscle], _lengths_mm(bodies, muscle)
    points = max(int(np.ceil(lengths.max() / step_mm)), _FEWEST_STEPS) + 1
    remedy = "use fewer electrodes, a lower solver.accuracy, or some fat between muscle and contacts"
    require_within("GB of lead fields", 4e-9 * min(len(bodies), 4) * len(templates) * points * channels, remedy)
    knots = min(points, max(_FEWEST_KNOTS, int(lengths.max() / _KNOT_STEP_MM) + 2))
    paths, gaps = _traced(bodies, muscle, templates, knots)
    arcs = arc_length(paths)[..., -1]
    is_whole = np.all(arcs > 0.25 * np.median(arcs, axis=1, keepdims=True), axis=0)
    templates = replace(templates, addresses=templates.addresses[is_whole])
    traced = paths[:, is_whole], gaps[:, is_whole]
    return Bundle(belly.name, belly.relaxed_length_mm, lengths, len(lengths), templates, *traced, points, keeps_borders)


def further_bundle(first: Bundle, bodies: Sequence[Body], muscle: int) -> Bundle:
    paths, gaps = _traced(bodies, muscle, first.templates, first.paths_mm.shape[2])
    return replace(first, lengths_mm=_lengths_mm(bodies, muscle), paths_mm=paths, face_gaps_mm=gaps)


def _lengths_mm(bodies: Sequence[Body], muscle: int) -> Array:
    return np.array([body.muscles[muscle].length_mm for body in bodies])


def _traced(bodies: Sequence[Body], muscle: int, templates: Templates, knots: int) -> tuple[Array, Array]:
    local = [(body, body.muscles[muscle].fibres.paths(templates.addresses, knots)) for body in bodies]
    gaps = np.clip([body.face_gaps_mm(paths[:, [0, -1]]) for body, paths in local], -_WIDEST_GAP_MM, _WIDEST_GAP_MM)
    rounded_gaps = (np.rint(gaps / _GAP_GRAIN_MM) * _GAP_GRAIN_MM).astype(np.float32)
    return as_stored(np.array([body.frame.to_world(paths) for body, paths in local])), rounded_gaps
