"""Places at which no result can be written."""

import errno
import os
import shutil
from pathlib import Path

import pytest
from closed_form import CLOSED_FORM, simulated
from common import changed

import feemg


@pytest.mark.parametrize(
    ("make", "name", "words"),
    [
        (Path.touch, "there/r.h5", "there is a file, so .* cannot be written"),
        (Path.mkdir, "there", "there is a folder; give the name of a file"),
        (os.mkfifo, "there", "there is a device or a pipe; give the name of a file"),
    ],
)
def test_what_is_in_the_way_is_named_and_never_overwritten(tmp_path, make, name, words):
    make(tmp_path / "there")
    with pytest.raises(feemg.InputError, match=words):
        simulated().save(tmp_path / name, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["there"]


def test_a_recording_that_cannot_fit_on_the_disk_is_not_begun(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: type(usage)(usage.total, usage.total, 0))
    with pytest.raises(OSError, match=r"MB are needed, 0 MB are free.*r\.h5") as raised:
        feemg.simulate(changed(CLOSED_FORM), path=tmp_path / "r.h5")
    assert (raised.value.errno, list(tmp_path.iterdir())) == (errno.ENOSPC, [])


def fail_to_rename(monkeypatch, number):
    def replace(source, target):
        raise OSError(number, os.strerror(number), str(source))

    monkeypatch.setattr(Path, "replace", replace)


def test_a_result_is_copied_to_another_disk(tmp_path, monkeypatch):
    recording = simulated()
    fail_to_rename(monkeypatch, errno.EXDEV)
    recording.save(tmp_path / "r.h5")
    assert feemg.read_recording(tmp_path / "r.h5").summary == recording.summary


def test_any_other_failure_to_rename_is_raised_under_the_results_name(tmp_path, monkeypatch):
    recording = simulated()
    fail_to_rename(monkeypatch, errno.EACCES)
    with pytest.raises(PermissionError) as raised:
        recording.save(tmp_path / "r.h5")
    assert (raised.value.filename, list(tmp_path.iterdir())) == (str(tmp_path / "r.h5"), [])


def test_a_mesh_that_gmsh_cuts_short_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("gmsh.write", lambda name: Path(name).write_text("$MeshFormat\n"))
    with pytest.raises(OSError, match="Gmsh could not write the whole mesh; is the disk full"):
        feemg.write_meshes(changed(CLOSED_FORM), tmp_path)
    assert not list(tmp_path.iterdir())
