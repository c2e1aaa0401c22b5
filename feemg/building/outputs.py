"""Meshes and volume fields as files. The finite-element software loads only when one of these is called."""

from collections.abc import Sequence
from pathlib import Path

from feemg.building.plan import make_plan
from feemg.library.lengths import Lengths
from feemg.scenario.model import Scenario
from feemg.support.errors import require_between
from feemg.support.files import PathLike, require_free
from feemg.support.progress import track


def write_meshes(scenario: Scenario, folder: PathLike, *, overwrite: bool = False) -> list[Path]:
    """Each stage's tagged 3-D mesh in mm, as .msh and .vtu."""
    from feemg.meshing.writing import write_msh, write_vtu

    plan, writers = make_plan(scenario), {"msh": write_msh, "vtu": write_vtu}
    files = [
        [require_free(Path(folder) / f"stage-{mm:g}mm.{end}", overwrite) for end in writers] for mm in plan.stages_mm
    ]
    for stage in track(range(plan.stage_count), "Meshing stages", plan.stage_count):
        mesh = plan.mesh(stage)
        for write, file in zip(writers.values(), files[stage], strict=True):
            write(mesh, file)
    return [file for pair in files for file in pair]


def write_fields(
    scenario: Scenario,
    folder: PathLike,
    *,
    lengths_mm: Sequence[float] | None = None,
    lengths_percent: Sequence[float] | None = None,
    sampling_hz: float = 2000.0,
    overwrite: bool = False,
) -> list[Path]:
    """The potential in the whole volume at each source step, as a ParaView collection for each listed fibre.

    By default in the first stage.
    """
    require_between(sampling_hz=(sampling_hz, 100, 200_000))
    from feemg.building.forward import solve_fields

    return list(
        solve_fields(scenario, Path(folder), Lengths.given(lengths_mm, lengths_percent), sampling_hz, overwrite)
    )
