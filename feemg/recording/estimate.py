"""What a scenario will cost, from its plan alone."""

import numpy as np

from feemg.anatomy.outlines import AROUND
from feemg.anatomy.swept import CORE
from feemg.anatomy.tissues import Tissue
from feemg.building.plan import Plan, SweptPlan, make_plan
from feemg.conductors.modes import mode_count
from feemg.recording.protocol import make_protocol
from feemg.scenario.model import Scenario


def describe(scenario: Scenario) -> list[str]:
    plan = make_plan(scenario)
    protocol = make_protocol(scenario, plan.bundles, plan.channels)
    channels = len(plan.channels)
    values = sum(int(np.prod(bundle.paths_mm.shape[:3])) for bundle in plan.bundles) * channels
    solver, seconds = _solver(plan)
    lines = [*(_stage(plan, stage) for stage in range(plan.stage_count)), solver]
    lines.append(f"Library: {channels} channels, {4e-6 * values:.0f} MB")
    for action in protocol.actions:
        fibres, active = action.pool.fibres, action.active
        lines.append(
            f"Pool of {action.bundle.name}: {len(action.pool)} units, of which {len(active)} fire; "
            f"{len(fibres):,} fibres; chi-squared of their density {action.pool.density_chi_squared:.0f}"
        )
        seconds += (
            2e-9 * np.isin(fibres.unit, active).sum() * action.knots_needed * action.bundle.paths_mm.shape[2] * channels
        )
    duration = protocol.samples / scenario.recording.sampling_hz
    lines.append(
        f"Recording: {duration:g} s on {len(protocol.montage.channels)} channels, {protocol.file_bytes / 1e6:.0f} MB"
    )
    seconds += 8 + 0.02 * duration * channels / 64
    return [*lines, f"Expected time of a run on one core: very roughly {float(f'{seconds:.1g}'):.0f} s"]


def _stage(plan: Plan, stage: int) -> str:
    if not isinstance(plan, SweptPlan):
        return (
            f"Stage {plan.stages_mm[stage]:g} mm: muscle {plan.mesh(stage).volumes_mm3()[Tissue.MUSCLE] / 1000:.2f} cm³"
        )
    body = plan.bodies[stage]
    radius, volume = body.radius(CORE, AROUND, 0 * AROUND).mean(), body.volumes_mm3()[Tissue.MUSCLE] / 1000
    return f"Stage {plan.stages_mm[stage]:g} mm: radius {radius:.3f} mm under the fat, muscle {volume:.2f} cm³"


def _solver(plan: Plan) -> tuple[str, float]:
    """Its line, and its seconds."""
    line = f"Solver: {plan.method} at {plan.scenario.solver.accuracy} accuracy"
    if plan.method == "3d":
        unknowns = plan.mesh(0).unknowns(plan.degree)
        return f"{line}, about {unknowns:,} unknowns a stage", plan.stage_count * 7 * (unknowns / 1e5) ** 1.6
    assert isinstance(plan, SweptPlan)
    if plan.method in ("revolved", "cylinder"):
        modes = [mode_count(problem) for problem in plan.problems]
        return f"{line}, up to {max(modes)} modes a stage", 0.02 * sum(modes)
    return line, plan.stage_count
