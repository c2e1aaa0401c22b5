import subprocess
import sys

import pytest
from common import ROOT

import feemg


@pytest.mark.slow
def test_an_install_from_git_and_a_wheel_run_the_main_job_elsewhere(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    run(sys.executable, "-m", "venv", "env")
    run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
    install = (
        tmp_path / "env/bin/python",
        "-m",
        "pip",
        "install",
        "--no-compile",
        "--constraint",
        ROOT / "constraints.txt",
    )
    sources = {
        "git": [f"git+{ROOT.as_uri()}"],
        "wheel": ["--force-reinstall", "--no-deps", *tmp_path.glob("dist/*.whl")],
    }
    for name, source in sources.items():
        run(*install, *source)
        run(tmp_path / "env/bin/feemg", "init", "--preset", "first-dorsal-interosseous", "-o", f"{name}.toml")
        run(tmp_path / "env/bin/feemg", "run", f"{name}.toml", "-o", name)
        assert feemg.read_recording(tmp_path / name).emg_uv.std() > 10
        assert (tmp_path / name / "report.html").read_text().count("<img") == 10
