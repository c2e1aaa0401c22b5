"""./dev python benchmarks/run.py [PART...] prints feemg's speed, as ratios measured in one run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE, BIN = Path(__file__).parent, Path(sys.executable).parent
ONE_THREAD = dict.fromkeys(("FEEMG_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def best(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def process(*command, env=None):
    """Seconds and peak GB."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, env=os.environ | (env or {}), **quiet).pid, 0)
        if status:
            sys.exit(f"failed: {' '.join(map(str, command))}")
        return time.perf_counter() - start, usage.ru_maxrss / 1e6


def prepared(changes):
    import feemg
    from feemg.recording.protocol import make_protocol

    scenario = feemg.load_scenario("biceps", {"electrodes.product": "GR08MM1305"} | changes)
    library = feemg.build_library(scenario)
    return make_protocol(scenario, library._muscles, library.channels), library._muscles[0]


def solvers():
    import solvers

    solvers.main()


def stages():
    import stages

    stages.main(HERE.parent / "examples/biceps.toml")


def twin():
    import twin

    with tempfile.TemporaryDirectory() as folder:
        twin.main(Path(folder))


def units():
    from feemg.potentials.units import UnitPotentials

    protocol, fields = prepared({"anatomy.stages_mm": [150], "contraction.length_mm": 150})
    fibres = protocol.actions[0].pool.fibres
    ours = best(lambda: UnitPotentials(protocol.scenario, fields, fibres, protocol.sampler).at(150)) / len(fibres)
    python = Path(os.environ.get("MYOGEN_PYTHON", HERE.parent / ".venv-myogen/bin/python"))
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "myogen==0.12.0"], check=True)
    theirs = float(
        subprocess.run([python, HERE / "myogen_units.py"], capture_output=True, check=True).stdout.split()[-1]
    )
    print(
        f"Unit potentials, a fibre: {1e6 * ours:.0f} µs against MyoGen's {1e3 * theirs:.1f} ms: "
        f"{theirs / ours:.0f} times as fast"
    )


def synthesis():
    from feemg.recording.writing import blocks, trains_of

    contraction = {"time_s": [0, 20], "drive_percent": 65, "length_mm": [150, 90]}
    protocol, fields = prepared({"contraction": contraction, "pool.fibres": 5000})
    trains = trains_of(protocol, protocol.actions[0], fields)
    seconds = best(lambda: sum(1 for _ in blocks([trains], protocol.samples)), 5)
    print(
        f"Synthesis, {len(trains.potentials)} units, {len(trains.row) / 20:.0f} discharges a second: "
        f"{20 / seconds:.0f} times real time"
    )


def example():
    command = BIN / "feemg", "run", HERE.parent.resolve() / "examples/biceps.toml", "-o", "results"
    print("The example: {:.1f} s, {:.2f} GB".format(*min(process(*command) for _ in range(2))))
    print(f"feemg --help: {min(process(BIN / 'feemg', '--help')[0] for _ in range(5)):.2f} s")


def reading():
    header, row = ",".join(["time_s", *(f"c{k} (mV)" for k in range(64))]), ",-0.0123456,0.1234567" * 32
    with tempfile.TemporaryDirectory() as folder:
        for rows in (150_000, 1_500_000):
            with (file := Path(folder) / "export.csv").open("w") as stream:
                print(header, file=stream)
                stream.writelines(f"{k / 2000:.4f}{row}\n" for k in range(rows))
            seconds, peak = process(sys.executable, "-c", f"import feemg; feemg.read_signals({str(file)!r})")
            print(f"An export of {file.stat().st_size / 1e9:.2f} GB: {seconds:.1f} s, {peak:.2f} GB")


def ranks():
    settings = "--set", "anatomy.stages_mm=[150,130,110,90]", "--set", "solver.method=3d"

    def seconds(count):
        launcher = BIN / "mpiexec", "-n", count
        return process(*launcher, BIN / "feemg", "library", "biceps", "-o", "l.h5", *settings, env=ONE_THREAD)[0]

    one, two = map(min, zip(*((seconds("1"), seconds("2")) for _ in range(2)), strict=True))
    print(f"Four stages in 3-D: {one:.0f} s on 1 rank, {two:.0f} s on 2: {one / two:.2f} times as fast")


def scaling():
    import feemg

    def seconds(changes):
        base = {
            "anatomy.stages_mm": [150, 140],
            "electrodes.columns": 1,
            "electrodes.spacing_mm": 4,
            "pool.fibres": 20_000,
        }
        base |= {"contraction": {"time_s": [0, 10], "length_mm": [150, 140]}}
        scenario = feemg.load_scenario(feemg.load_scenario("biceps", base), changes)
        library = feemg.build_library(scenario)
        return best(lambda: feemg.simulate(scenario, library), 2)

    base = seconds({})
    tenfold = {
        "fibres": {"pool.fibres": 200_000},
        "channels": {"electrodes.columns": 10},
        "duration": {"contraction.time_s": [0, 100]},
    }
    for name, changes in tenfold.items():
        print(f"Ten times the {name}: {seconds(changes) / base:.1f} times the time")


PARTS = {part.__name__: part for part in (example, stages, twin, reading, units, synthesis, scaling, ranks, solvers)}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        PARTS[sys.argv[2]]()
    elif unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    else:
        for name in sys.argv[1:] or PARTS:  # each in its own process, since thread counts are fixed at start
            threads = ONE_THREAD if name in ("solvers", "units") else {}
            subprocess.run([sys.executable, __file__, "--here", name], env=os.environ | threads, check=True)
