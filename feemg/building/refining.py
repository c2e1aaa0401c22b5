"""Chooses further stages where the error between two is too large."""

from collections.abc import Sequence

import numpy as np

from feemg.building.plan import Plan
from feemg.library.between import BOUND_PERCENT
from feemg.library.library import Library
from feemg.scenario.model import stream_number
from feemg.scenario.stages import Stage, stages_at

_MOST_ADDED, _MOST_ADDED_IN_3D = 60, 14
_FINEST = 0.2  # of the resolved depth: over a shorter step, what remains is the meshes' own noise


def further_stages(plans: Sequence[Plan], library: Library) -> list[Stage]:
    """The middles of the worst intervals. The first plan holds the listed stages."""
    first, known = plans[0], [stage for plan in plans for stage in plan.stages]
    if first.pose is None:
        return []
    is_3d, target = first.method == "3d", first.settings.between_percent
    target = max(target, BOUND_PERCENT) if is_3d and target > 1 else target
    room = (_MOST_ADDED_IN_3D if is_3d else _MOST_ADDED) + first.stage_count - len(known)
    wanted = []
    for k, muscle in enumerate(library._muscles):
        assert muscle.between_percent is not None
        lengths, number = np.sort(muscle.lengths_mm), stream_number(first.scenario, k)
        for interval, error in enumerate(muscle.between_percent.max(axis=1)):
            low, high = lengths[interval : interval + 2]
            if error > target and high - low > _FINEST * first.depth_mm:
                wanted += [
                    (error, own)
                    for own in stages_at(first.stages, number, [(low + high) / 2 / muscle.relaxed_length_mm])
                ]
    chosen: list[Stage] = []
    moves = np.ptp([stage.stretches for stage in known], axis=0) > 0
    for _, stage in sorted(wanted, key=lambda pair: -pair[0]):
        gaps = np.abs(np.array([other.stretches for other in (*known, *chosen)]) - stage.stretches)[:, moves]
        span = np.ptp([other.stretches for other in known], axis=0)[moves]
        if len(chosen) < room and np.all(gaps > 2e-3 * span):  # each moving muscle's stages must all differ
            chosen.append(stage)
    return chosen
