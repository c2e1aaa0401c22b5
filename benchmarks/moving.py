"""Limbs that move, side by side with the last release whose library held lead fields along fibres.

FEEMG_SURFACE names a muscle's closed surface, and FEEMG_SCAN a label image or a folder of surfaces.
"""

import os
import shlex
import sys
import tempfile
from pathlib import Path

from timing import ALONG_FIBRES, FEEMG, ROOT, process, released

from feemg.support.caches import cache_folder

SHORTENING = "--set=contraction={time_s=[0, 1, 10], drive_percent=[0, 30, 30], length_percent=[100, 100, 80]}"
PENNATE = """
anatomy = { shape = "cylinder", length_mm = 200, radius_mm = 28, bone_radius_mm = 8, pennation_deg = 20, fat_mm = 4 }
electrodes = [{ rows = 3 }, { name = "ref", z_mm = -85, angle_deg = 180 }]
""" + "".join(f'[[fibres]]\nname = "{z}"\nthrough_mm = [18, 0, {z}]\n' for z in (-47, -27, -17, -15, 3))


def commands(*lines, env=None):
    """Runs feemg's commands in turn, with compiled code at hand but no scan prepared."""
    with tempfile.TemporaryDirectory() as cache:
        (Path(cache) / "feemg").mkdir()
        for folder in cache_folder("scans").parent.iterdir():
            if folder.name != "scans":
                (Path(cache) / "feemg" / folder.name).symlink_to(folder)
        script = " && ".join(shlex.join(map(str, (*FEEMG, *line))) for line in lines)
        return process("sh", "-c", script, env={"XDG_CACHE_HOME": cache} | (env or {}))


def described(run):
    library = run.megabytes.get("library.h5")
    said = [line for line in run.printed.splitlines() if "between the stages" in line]
    return f"{run}{f', a library of {library:.0f} MB' if library else ''} {said}"


def compared(name, *lines, repeats=1):
    runs = [(commands(*lines), commands(*lines, env=released(ALONG_FIBRES))) for _ in range(repeats)]
    new, old = map(min, zip(*runs, strict=True))
    print(
        f"{name}: {old.seconds / new.seconds:.2f} times as fast\n  {described(new)}\n  against {described(old)}",
        flush=True,
    )


def warm_up():
    small = "--set=anatomy.fat_mm=12", "--set=contraction.time_s=[0, 0.2, 0.4]", "--set=pool.fibres=2000"
    for env in (None, released(ALONG_FIBRES)):
        commands(
            ("run", "lower-leg", *small, "-o", "out"), ("run", "first-dorsal-interosseous", "-o", "small"), env=env
        )


def leg():
    compared("lower-leg, shortening to 80 %", ("run", "lower-leg", SHORTENING, "-o", "out"))


def pennate():
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "pennate.toml").write_text(PENNATE)
        stages = "--set=anatomy.stages_percent=[100, 90, 80]", "--set=anatomy.tendon_length_mm=0"
        compared("Five pennate fibres at 85 %", ("sfap", file, *stages, "--length-percent=85", "-o", "out.csv"))


def example():
    compared("The README's biceps", ("run", ROOT / "examples/biceps.toml", "-o", "out"), repeats=2)


def arm():
    compared("upper-arm", ("run", "upper-arm", "-o", "out"))


def surface():
    if "FEEMG_SURFACE" not in os.environ:
        return print("Set FEEMG_SURFACE to time a scanned muscle")
    file = Path(os.environ["FEEMG_SURFACE"]).resolve()
    compared("A scanned muscle", ("init", "--surface", file, "-o", "s.toml"), ("run", "s.toml", "-o", "out"))


def scan():
    if "FEEMG_SCAN" not in os.environ:
        return print("Set FEEMG_SCAN to time a scan")
    init = "init", "--scan", Path(os.environ["FEEMG_SCAN"]).resolve(), "-o", "s.toml"
    compared("A scan at rest, from init to report", init, ("run", "s.toml", "-o", "out"))
    moving = commands(init, ("run", "s.toml", "--set=contraction.length_percent=[100, 100, 80]", "-o", "out"))
    print(f"The same, shortening to 80 %: {described(moving)}", flush=True)


def patch():
    with tempfile.TemporaryDirectory() as folder:
        grid = commands(("run", "lower-leg", "-o", "out"))
        patched = commands(
            ("run", "lower-leg", '--set=patches=[{over="tibialis-anterior", size_mm=[120, 60]}]', "-o", folder)
        )
        moved = "--set=electrodes.z_mm=5", "--set=electrodes.rotation_deg=10"
        again = commands(("run", "lower-leg", *moved, "--library", folder, "-o", "out"))
    print(f"lower-leg with a patch: {patched}, {patched.seconds / grid.seconds:.2f} times one grid's {grid}")
    print(f"  then a new layout: {described(again)}", flush=True)


ROWS = {row.__name__: row for row in (leg, pennate, example, patch, scan, surface, arm)}

if __name__ == "__main__":
    warm_up()
    for name in sys.argv[1:] or ROWS:
        ROWS[name]()
