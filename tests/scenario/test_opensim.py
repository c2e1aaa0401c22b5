"""OpenSim's results, in the headers and column names that its versions write."""

import subprocess
import sys

import numpy as np
import pytest
from common import SMALL, changed

import feemg
from feemg.scenario.contraction import course_of

TIME = np.array([0.5, 0.52, 0.6, 0.6, 0.9, 1.0])  # uneven, and with a step that an integrator took twice
ACTIVATION, LENGTH_M = 0.1 + 0.8 * (TIME - 0.5), 0.12 - 0.048 * (TIME - 0.5)
HEADERS = {
    "plain": "states\nversion=1\nnRows=6\nnColumns=4\ninDegrees=no\n",
    "with prose": "States\nnRows=6\n\nUnits are S.I. units (second, meters, Newtons, ...)\n\n",
    "typed": "inDegrees=no\nDataType=double\nversion=3\nOpenSimVersion=4.4\n",
    "of SIMM": "name states.mot\ndatacolumns 4\ndatarows 6\nrange 0.5 1\n",
}


def table(path, columns, header=HEADERS["plain"], time=TIME):
    rows = ("\t".join(f"{value:16.8f}" for value in row) for row in zip(time, *columns.values(), strict=True))
    path.write_text(header + "endheader\n" + "\n".join(["\t".join(["time", *columns]), *rows]) + "\n")
    return str(path)


def states(path, form="/forceset/{}/{}", **options):
    columns = {form.format("long", "activation"): ACTIVATION, form.format("long", "fiber_length"): LENGTH_M}
    return table(path, {form.format("short", "activation"): 0 * TIME} | columns, **options)


def course(**contraction):
    return course_of(changed(SMALL, contraction={"column": "long"} | contraction), 0)


def assert_follows(found, relaxed=100):
    assert found.time_s == pytest.approx([0, 0.02, 0.1, 0.4, 0.5])
    assert found.level_percent == pytest.approx(10 + 80 * found.time_s)
    assert found.length == pytest.approx((100 - 40 * found.time_s) * 100 / relaxed)


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("form", ["{}.{}", "/forceset/{}/{}", "{}/{}"])
def test_states_give_drive_and_length_under_old_and_new_names(tmp_path, header, form):
    assert_follows(course(file=states(tmp_path / "s.sto", form, header=HEADERS[header])))


def test_activations_and_lengths_may_come_from_two_files(tmp_path):
    drive = table(tmp_path / "a.sto", {"long": ACTIVATION}, "Static Optimization\n")
    length = table(tmp_path / "l.sto", {"long": LENGTH_M}, "FiberLength\n")
    assert_follows(course(file=[length, drive]))
    assert course(file=drive).length is None
    with pytest.warns(feemg.FeemgWarning, match="holds no activation"):
        assert set(course(file=length).level_percent) == {30}


def test_another_row_or_length_may_count_as_relaxed(tmp_path):
    assert_follows(course(file=states(tmp_path / "s.sto"), relaxed_at_s=0.75), 90)
    assert_follows(course(file=states(tmp_path / "s.sto"), relaxed_fibre_mm=96), 80)


def test_a_recording_follows_the_file_on_stages_that_cover_it(tmp_path):
    contraction = {"file": states(tmp_path / "s.sto"), "column": "long", "relaxed_at_s": 0.75}
    recording = feemg.simulate(changed(SMALL, contraction=contraction, electrodes=[{}], solver__accuracy="draft"))
    assert recording.drive_percent == pytest.approx(10 + 80 * recording.time_s, rel=1e-5)
    assert recording.length_mm == pytest.approx(80 * (100 - 40 * recording.time_s) / 90, rel=1e-5)
    assert recording.emg_uv.any()


def test_what_is_missing_or_wrong_is_named(tmp_path):
    cut = tmp_path / "cut.sto"
    cut.write_text((tmp_path / states(tmp_path / "s.sto")).read_text()[:-20])
    angles = table(tmp_path / "q.mot", {"elbow": 90 * TIME}, "Coordinates\ninDegrees=yes\n")
    forces = table(tmp_path / "f.sto", {"long": 300 * TIME}, "Muscle forces\n")
    percent = table(tmp_path / "p.sto", {"long.activation": 100 * ACTIVATION})
    for contraction, message in [
        ({"file": str(tmp_path / "s.sto"), "column": "lung"}, "the nearest are long, short"),
        ({"file": angles}, "joint angles alone.*Add contraction.model"),
        ({"file": forces}, "holds forces"),
        ({"file": percent}, "activation of long is 10 at 0.5 s"),
        ({"file": str(cut)}, "truncated"),
        ({"file": "arm.osim"}, "is a model"),
        ({"file": str(tmp_path / "s.sto"), "relaxed_at_s": 0}, "runs from 0.5 to 1 s"),
    ]:
        with pytest.raises(feemg.InputError, match=message):
            course(**contraction)


HINGE = """
import opensim as o
model, arm = o.Model(), o.Body("arm", 1, o.Vec3(0), o.Inertia(1))
joint = o.PinJoint("hinge", model.getGround(), arm)
joint.updCoordinate().setName("elbow")
muscle = o.Millard2012EquilibriumMuscle("long", 100, 0.15, 0.1, 0)
muscle.addNewPathPoint("origin", model.getGround(), o.Vec3(0, 0.25, 0))
muscle.addNewPathPoint("insertion", arm, o.Vec3(0, -0.05, 0))
model.addBody(arm), model.addJoint(joint), model.addForce(muscle), model.finalizeConnections()
model.printToXML("hinge.osim")
"""


def test_a_model_turns_joint_angles_into_the_lengths_of_the_law_of_cosines(tmp_path):
    subprocess.run([sys.executable, "-c", HINGE], cwd=tmp_path, check=True)
    time = np.linspace(0, 1, 6)
    angles = table(tmp_path / "q.mot", {"elbow": 120 * time}, "Coordinates\ninDegrees=yes\n", time)
    found = course(file=angles, model=str(tmp_path / "hinge.osim"), drive_percent=20)
    path = np.sqrt(0.25**2 + 0.05**2 + 2 * 0.25 * 0.05 * np.cos(np.radians(120 * time)))
    assert found.length == pytest.approx(100 * (path - 0.1) / 0.2)
    with pytest.raises(feemg.InputError, match="the nearest are long"):
        course(file=angles, model=str(tmp_path / "hinge.osim"), column="lang")
