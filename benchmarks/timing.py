"""Times processes, with today's code and with that of a release."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT, BIN = Path(__file__).resolve().parents[1], Path(sys.executable).parent
FIRST_RELEASE, ALONG_FIBRES = "149ae0d", "e1b3f3f"  # the second kept lead fields along fibres, and not as fields
ONE_THREAD = dict.fromkeys(("FEEMG_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
FEEMG = sys.executable, "-m", "feemg"


@dataclass(order=True)
class Run:
    seconds: float
    gigabytes: float  # the peak of the largest process
    printed: str
    megabytes: dict  # of each file that it wrote

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def best(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def process(*command, env=None):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as printed:
        start = time.perf_counter()
        child = subprocess.Popen(command, cwd=folder, env=os.environ | (env or {}), stdout=printed, stderr=printed)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        printed.seek(0)
        if status:
            sys.exit(f"failed: {' '.join(map(str, command))}\n{printed.read()}")
        sizes = {file.name: file.stat().st_size / 1e6 for file in Path(folder).rglob("*.*")}
        return Run(seconds, usage.ru_maxrss / 1e6, printed.read(), sizes)


@cache
def released(commit=FIRST_RELEASE):
    """The environment in which Python finds the release."""
    folder = Path(tempfile.gettempdir()) / f"feemg-{commit}-{os.getuid()}"
    if not folder.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=True).stdout
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")  # noqa: SIM115
    return {"PYTHONPATH": str(folder)}


def side_by_side(name, *command, repeats=1):
    """The best of each, taken in turn. Caches should be warm: run a part twice after a change."""
    pairs = [(process(*command, env=released()), process(*command)) for _ in range(repeats)]
    old, new = map(min, zip(*pairs, strict=True))
    ratios = f"{old.seconds / new.seconds:.2f} times as fast, in {new.gigabytes / old.gigabytes:.2f} of the memory"
    print(f"{name}: {new}, against {old}: {ratios}", flush=True)
    return old, new
