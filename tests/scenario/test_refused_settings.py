"""Settings and task files that contradict themselves."""

import sys

import pytest
from closed_form import CLOSED_FORM
from common import TWO_MUSCLES, changed

import feemg
from feemg.scenario.contraction import course_of


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"electrodes": [{"name": "a"}, {"name": "a"}]}, '"a": it is used 2 times; give each its own name'),
        ({"electrodes": [{"name": "ends"}]}, '"ends": this name is reserved'),
        ({"electrodes.name": "a\nb"}, "give a name of printable characters"),
        ({"electrodes.size_mm": [2, 2], "electrodes.diameter_mm": 2}, "size_mm .* give either it or diameter_mm"),
        ({"electrodes": [{"product": "GR08MM1305", "layout": "l.csv"}]}, "layout .* give either it or product"),
        ({"anatomy": {"shape": "surface", "file": ["a.stl", "b.stl"]}}, "give one file"),
        ({"anatomy": {"shape": "surface"}}, r"anatomy\.file is missing; the shape surface needs it"),
        ({"pool.centres_mm": [[0, 0]]}, r"give one \[x, y\] for each of the 4 units"),
        ({"pool.centres_mm": [[0, 0]] * 3 + [[0, 11]]}, "each must lie inside the muscle"),
        ({"pool.peak_rate_hz": 5}, r"it must not be under pool\.min_rate_hz"),
        ({"pool.atrophied_percent": 60, "pool.hypertrophied_percent": 50}, "it exceeds 100; lower one"),
        ({"amplifier.highpass_hz": 500, "amplifier.lowpass_hz": 20}, r"it must be under amplifier\.lowpass_hz"),
        ({"amplifier.notch_hz": 50, "amplifier.notch_width_hz": 50}, r"it must be under amplifier\.notch_hz"),
        ({"contraction": {"file": ["a.csv", "b.csv"]}}, "give one CSV, or only OpenSim's"),
        ({"seed": 1, "seed.first": 2}, "there is no such key; write it as section.key"),
        ({"pool": 5}, "pool = 5: it must be a"),
    ],
)
def test_a_setting_is_refused_for_its_cause(changes, words):
    with pytest.raises(feemg.InputError, match=words):
        feemg.simulate(feemg.load_scenario(CLOSED_FORM, changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"muscles": [{"radii_mm": 3}]}, r"muscles\[0\]\.name is missing; give it a value"),
        ({"muscles.left.stages_mm": [50, 50, 45]}, "make them all equal, or all differ"),
    ],
)
def test_a_muscles_setting_is_refused_for_its_cause(changes, words):
    with pytest.raises(feemg.InputError, match=words):
        feemg.load_scenario(TWO_MUSCLES, changes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[pool]\nunits = \n", r"s\.toml is not valid TOML: .*line 2"),
        ("[pool]\nfibres = 900\nfibers = 800\n", "one of the keys fibres, fibers is given in two spellings"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(feemg.InputError, match=words):
        feemg.load_scenario(tmp_path / "s.toml")


@pytest.mark.filterwarnings("error::feemg.FeemgWarning")
def test_a_change_of_rows_that_names_no_electrode_warns_that_it_changes_all():
    base = CLOSED_FORM | {"electrodes": [{"name": "a"}, {"name": "b", "angle_deg": 90}]}
    with pytest.warns(feemg.FeemgWarning, match=r"changes all 2 electrodes; .* write electrodes\.NAME\.rows"):
        assert [each.rows for each in changed(base, electrodes__rows=2).electrodes] == [2, 2]
    assert changed(base, electrodes__b__rows=2).electrodes[0] == changed(base).electrodes[0]


def task(folder, header, row, **changes):
    (folder / "t.csv").write_text(f"time_s,{header}\n0,{row}\n1,{row}\n")
    return course_of(changed(TWO_MUSCLES, contraction={"file": folder / "t.csv"}, **changes), 0)


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("drive,drive_percent", "10,20", "the columns drive and drive_percent mean the same"),
        ("length_mm", "50", "has no column drive_percent or drive or force_percent"),
        ("drive,length_cm", "10,5", "the column length_cm is not understood; name it length_mm"),
    ],
)
def test_a_task_with_unclear_columns_is_refused(tmp_path, header, row, words):
    with pytest.raises(feemg.InputError, match=words):
        task(tmp_path, header, row)


@pytest.mark.parametrize(
    ("header", "row", "changes", "words"),
    [
        ("left,right", "10,20", {"muscles__right__active": False}, "right is not used, since right is passive"),
        ("drive,left,right", "50,10,20", {}, "drive is not used: each muscle has its own"),
    ],
)
def test_a_column_of_a_task_that_is_not_used_is_named(tmp_path, header, row, changes, words):
    with pytest.warns(feemg.FeemgWarning, match=words):
        assert set(task(tmp_path, header, row, **changes).level_percent) == {10}


def storage(folder, title, column, start_s=0, value="0.1"):
    file = folder / f"{title}.sto"
    file.write_text(f"{title}\ninDegrees=no\nendheader\ntime\t{column}\n{start_s}\t{value}\n{start_s + 1}\t{value}\n")
    return file


def course(**contraction):
    return course_of(changed(CLOSED_FORM, contraction=contraction), 0)


def test_opensims_files_must_share_some_time(tmp_path):
    with pytest.raises(feemg.InputError, match="the files share no stretch of time"):
        course(file=[storage(tmp_path, "Activation", "muscle"), storage(tmp_path, "FiberLength", "muscle", 2)])


def test_opensims_lengths_alone_take_one_drive(tmp_path):
    file = storage(tmp_path, "FiberLength", "muscle")
    with pytest.raises(feemg.InputError, match="holds no activation; give one value"):
        course(file=file, drive_percent=[10, 20])
    assert set(course(file=file, drive_percent=20).level_percent) == {20}


def test_a_model_needs_an_opensim_that_loads(tmp_path, monkeypatch):
    (tmp_path / "arm.osim").touch()
    contraction = {"file": storage(tmp_path, "Coordinates", "elbow"), "model": tmp_path / "arm.osim"}
    (tmp_path / "opensim.py").write_text("raise ImportError('a library is missing')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(feemg.InputError, match=r"arm\.osim with .*OpenSim failed \(ImportError: a library is missing"):
        course(**contraction)
    monkeypatch.setitem(sys.modules, "opensim", None)
    with pytest.raises(feemg.InputError, match=r"it needs OpenSim, .* pip install opensim"):
        course(**contraction)


HINGE = """<OpenSimDocument Version="40000"><Model name="arm">
<BodySet><objects><Body name="arm"><mass>1</mass><inertia>1 1 1 0 0 0</inertia></Body></objects></BodySet>
<JointSet><objects><PinJoint name="hinge">
<socket_parent_frame>/ground</socket_parent_frame><socket_child_frame>/bodyset/arm</socket_child_frame>
<coordinates><Coordinate name="elbow"/></coordinates>
</PinJoint></objects></JointSet></Model></OpenSimDocument>"""


@pytest.mark.parametrize(
    ("model", "column", "value", "words"),
    [
        (HINGE[:99], "elbow", "0.1", "OpenSim cannot read the model"),
        (HINGE, "knee", "0.1", "no column is one of the model's coordinates, which are elbow"),
        (HINGE, "elbow", "nan", "elbow has a gap in row 1"),
    ],
    ids=["damaged", "other joint", "gap"],
)
def test_a_model_and_its_angles_must_fit(tmp_path, model, column, value, words):
    (tmp_path / "arm.osim").write_text(model)
    with pytest.raises(feemg.InputError, match=words):
        course(file=storage(tmp_path, "Coordinates", column, value=value), model=tmp_path / "arm.osim")
