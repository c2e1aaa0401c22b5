"""Shares a sweep's runs among ranks and worker processes.

Runs of one body and seed make a job, since they share their pools. A body that several jobs need is solved first; any
other is solved by its job.
"""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import batched
from pathlib import Path

from feemg.io import hdf5
from feemg.parallel.ranks import Ranks
from feemg.parallel.workers import Workers, in_this_process
from feemg.support.progress import track
from feemg.workflows.check.cost import solving_bytes
from feemg.workflows.sweep.runs import Failures, Run, grouped, record, solve_body

_RUNS_A_JOB = 64


def run_all(root: Path, runs: list[Run], ranks: Ranks, are_subjects: bool) -> Failures:
    """Subjects run in worker processes, and one that fails stops no other. In a grid, a failure ends the sweep."""
    most_runs = _RUNS_A_JOB if are_subjects else min(_RUNS_A_JOB, 1 + len(runs) // (4 * ranks.size))
    groups = grouped(runs, lambda run: (run.body, run.scenario.seed))
    jobs = [
        list(job)
        for group in groups
        for job in batched(sorted(group, key=lambda run: (run.library, repr(run.scenario.electrodes))), most_runs)
    ]
    by_body = grouped(jobs, lambda job: job[0].body)
    bodies = [[run for job in each for run in job] for each in by_body if len(each) > 1 or len(jobs) < ranks.size]
    # Bodies that would leave ranks idle are solved by all together, unless the result must not depend on the ranks.
    apart = len(bodies) if are_subjects else len(bodies) // ranks.size * ranks.size

    def share_out(work: Callable[[list[Run]], Failures], jobs: list[list[Run]], label: str) -> Failures:
        mine = jobs[ranks.rank :: ranks.size]
        failures: Failures = {}
        for job, outcome in track((workers.map if are_subjects else in_this_process)(work, mine), label, len(mine)):
            if isinstance(outcome, OSError):  # a full disk would fail them all
                raise outcome
            if isinstance(outcome, Exception):
                outcome = {
                    run.recording: outcome for run in job if not hdf5.is_whole(root / run.recording, "recording")
                }
            failures |= outcome if are_subjects else _required(outcome)
        ranks.wait()
        return {name: cause for each in ranks.gathered(failures) for name, cause in each.items()}

    with closing(Workers(solving_bytes(runs[0].scenario) if runs and are_subjects else 0)) as workers:
        failures = share_out(partial(solve_body, root, ranks=Ranks()), bodies[:apart], "Shared bodies")
        for body in bodies[apart:]:
            _required(solve_body(root, body, ranks))
        jobs = [left for job in jobs if (left := [run for run in job if run.recording not in failures])]
        return failures | share_out(
            partial(record, root), jobs, "Subjects" if are_subjects else "Batches of recordings"
        )


def _required(failures: Failures) -> Failures:
    for failure in failures.values():
        raise failure
    return failures
