"""Builds a library: shares out the stages, keeps each as it finishes, and joins them."""

import json
import shutil
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from feemg.anatomy.tissues import point_source
from feemg.building.plan import Plan, make_plan
from feemg.conductors.methods import conductor_for
from feemg.conductors.problem import Solved
from feemg.conductors.ranks import Ranks, world
from feemg.library.fields import MuscleFields, Needles, nearest_fractions
from feemg.library.file import open_library, write_library
from feemg.library.identity import digest_of, identity_of
from feemg.library.library import Library, require_match
from feemg.scenario.model import Scenario
from feemg.support.arrays import Array
from feemg.support.errors import InputError
from feemg.support.files import PathLike, atomic, require_free
from feemg.support.progress import log, track
from feemg.support.version import __version__


def build_library(scenario: Scenario, path: PathLike | None = None, *, overwrite: bool = False) -> Library:
    """Solve every stage. With `path`, store the library there, or reuse the one there if it fits the scenario.

    A build that was killed resumes from its finished stages. Under `mpiexec`, every rank must call this.
    """
    file = None if path is None else require_free(path, overwrite=True)
    return stored_library(scenario, file, overwrite) or solve_plan(make_plan(scenario), file, world())


def stored_library(scenario: Scenario, file: Path | None, overwrite: bool) -> Library | None:
    """The library at `file` if it fits. One that does not is refused, unless it may be overwritten."""
    if file is None or not file.exists():
        return None
    try:
        library = open_library(file)
        require_match(library, scenario, str(file), "choose another output, or replace it with --overwrite")
    except InputError:
        if overwrite:
            return None
        raise
    log.info("Reusing the library %s", file)
    return library


def solve_plan(plan: Plan, file: Path | None, ranks: Ranks) -> Library:
    scenario, identity = plan.scenario, identity_of(plan.scenario)
    shapes = [(*bundle.paths_mm.shape[1:3], len(plan.channels)) for bundle in plan.bundles]
    parts = _Parts(file, digest_of(identity | {"depth": plan.depth_mm, "version": __version__, "shapes": shapes}))
    solved = ranks.from_first(lambda: parts.finished(plan.stage_count))
    todo = [stage for stage in range(plan.stage_count) if stage not in solved]
    for assumption in plan.assumed:
        log.info("%s", assumption)
    if solved:
        log.info("Resuming: %d of %d stages are finished", len(solved), plan.stage_count)
    if scenario.solver.method == "auto":
        reason = "a body of revolution" if plan.method == "revolved" else "no body of revolution"
        log.info("Solver: %s, since the anatomy is %s", plan.method, reason)
    teams = max(1, min(len(todo), ranks.size // (scenario.solver.ranks_per_stage or 1)))
    team, members = ranks.split(teams)
    if ranks.size > 1:
        log.info("%d ranks work in %d teams, a stage to a team", ranks.size, teams)
    conductor, own = conductor_for(plan.method, scenario.solver.linear, members, teams), {}
    for stage in track(todo[team::teams], "Solving stages", len(todo[team::teams])):
        start = time.perf_counter()
        found, facts = conductor.lead_fields(plan.problems[stage])
        if members.rank == 0:
            facts |= {"length_mm": plan.stages_mm[stage], "ranks": members.size, "seconds": time.perf_counter() - start}
            own[stage] = [np.asarray(field, dtype=np.float32) for field in found], facts
            parts.keep(stage, own[stage])
    conductor.close()
    ranks.wait()
    for stage in todo:  # one by one, since a single MPI message holds at most 2 GB
        solved[stage] = next(filter(None, ranks.gathered(own.pop(stage, None))))
    muscles = [
        _muscle_fields(plan, k, np.array([solved[stage][0][k] for stage in range(plan.stage_count)]))
        for k in range(len(plan.bundles))
    ]
    solves = [solved[stage][1] for stage in range(plan.stage_count)]
    library = Library(scenario, plan.channels, plan.method, plan.depth_mm, plan.contacts_mm, muscles, identity, solves)
    if file:
        ranks.from_first(lambda: parts.replace_by(library))
    return library


def _muscle_fields(plan: Plan, muscle: int, ohms: Array) -> MuscleFields:
    bundle = plan.bundles[muscle]
    anchors = np.empty((plan.stage_count, len(plan.channels)))
    for stage, (paths, contacts) in enumerate(zip(bundle.paths_mm, plan.contacts, strict=True)):
        for channel, contact in enumerate(contacts):
            needle = contact.needle
            if needle and needle.muscle == muscle:
                index, weights = bundle.templates.stencil(needle.address[None], 6)
                path = np.tensordot(weights[0], paths[index[0]], axes=1)
            else:
                path = paths[np.linalg.norm(bundle.templates.addresses, axis=1).argmin()]
            if needle and needle.muscle != muscle:  # in another muscle the exact part is smooth, and is stored
                ohms[stage, ..., channel] += point_source(
                    plan.scenario.conductivity, paths - contact.centre, needle.axis
                )
            is_anchored = (
                bundle.templates.ring_sizes is not None
                or not _is_staggered(paths)
                or (needle and needle.muscle == muscle)
            )
            anchors[stage, channel] = nearest_fractions(path, contact.centre[None])[0] if is_anchored else 0.5
    own = [
        [(k, c.needle) for k, c in enumerate(stage) if c.needle and c.needle.muscle == muscle]
        for stage in plan.contacts
    ]
    needles = Needles(
        np.array([channel for channel, _ in own[0]], dtype=int),
        np.array([needle.address for _, needle in own[0]]).reshape(-1, 2),
        np.array([[needle.axis for _, needle in stage] for stage in own]).reshape(plan.stage_count, -1, 3),
    )
    return MuscleFields(**vars(bundle), ohms=ohms, anchors=anchors, needles=needles)


def _is_staggered(paths: Array) -> bool:
    """Whether the fibres begin at so different places that a contact lies at no one fraction of them all."""
    along = paths[:, -1].mean(axis=0) - paths[:, 0].mean(axis=0)
    return bool(np.std(paths[:, 0] @ along) > 0.1 * along @ along)


class _Parts:
    """Finished stages, kept beside the library until it is whole."""

    def __init__(self, file: Path | None, digest: str) -> None:
        self._file, self._digest = file, digest

    def _folder(self) -> Path:
        assert self._file is not None
        return self._file.with_name(self._file.name + ".parts")

    def _path(self, stage: int) -> Path:
        return self._folder() / f"{self._digest}-{stage}.npz"

    def finished(self, count: int) -> dict[int, Solved]:
        found = {}
        for stage in range(count if self._file else 0):
            with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), self._path(stage).open("rb") as file:
                part = np.load(file, allow_pickle=False)
                found[stage] = [part[f"arr_{k}"] for k in range(len(part) - 1)], json.loads(str(part["facts"]))
        return found

    def keep(self, stage: int, solved: Solved) -> None:
        if self._file:
            with atomic(self._path(stage)) as draft, draft.open("wb") as file:
                np.savez(file, *solved[0], facts=json.dumps(solved[1]))

    def replace_by(self, library: Library) -> None:
        assert self._file is not None
        write_library(library, self._file)
        shutil.rmtree(self._folder(), ignore_errors=True)
