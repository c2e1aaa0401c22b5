"""Compression is judged on potentials, never on the lead field."""

import numpy as np
import pytest
from common import changed
from feemg.conductors.solved_fields import DenseFields
from feemg.library.compression import compressed

import feemg
from feemg.conductors.methods import conductor_for
from feemg.library.building.plan import make_plan
from feemg.parallel.ranks import Ranks


@pytest.mark.parametrize(
    "changes",
    [{"anatomy.stages_mm": [90]}, {"anatomy.stages_mm": [150], "electrodes.spacing_mm": 2.5, "anatomy.fat_mm": 10}],
    ids=["contacts over the ends", "close contacts under thick fat"],
)
def test_every_channel_of_every_template_keeps_its_potential_in_a_small_file(tmp_path, changes):
    scenario = feemg.load_scenario("biceps", changes)
    fields = conductor_for("revolved", "auto", Ranks(), 1).lead_fields(make_plan(scenario).problems[0])[0][0]
    (templates, points, _), length = fields.shape, scenario.anatomy.stages_mm[0]
    behind = np.maximum(
        np.arange(0, length / 2 + 12, 0.5)[:, None] - np.abs(np.linspace(-0.5, 0.5, points)) * length, 0
    )
    currents, some = np.diff(np.diff(behind**3 * np.exp(-behind)), prepend=0, append=0), np.arange(0, templates, 7)
    exact = (currents @ fields.along(some)).reshape(len(some), -1, 5, 13)
    feemg.build_library(changed(scenario), tmp_path / "l.h5")
    stored = feemg.open_library(tmp_path / "l.h5").muscle_fields[0].factors[0]
    found = (currents @ stored.shapes @ stored.mixed(np.eye(templates)[some])).T.reshape(exact.shape)
    for order in range(3):
        size, miss = (np.linalg.norm(np.diff(fields, order), axis=1) for fields in (exact, found - exact))
        assert np.max(miss / np.maximum(size, 0.1 * size.max(axis=(1, 2), keepdims=True))) < 0.005
    assert (tmp_path / "l.h5").stat().st_size < 4 * np.prod(fields.shape) / 15


def test_fields_that_have_nothing_in_common_are_kept_all_the_same():
    ohms = np.random.default_rng(0).normal(size=(90, 61, 3)) * np.geomspace(1e-3, 1e3, 90)[:, None, None]
    factors = compressed(DenseFields(ohms), 1.0, 2e-4)
    miss = np.diff((factors.shapes @ factors.mixed(np.eye(90))).T - ohms, axis=1)
    assert factors.basis is None
    assert np.max(np.linalg.norm(miss, axis=(1, 2)) / np.linalg.norm(ohms, axis=(1, 2))) < 2e-3


def test_sharp_features_that_the_probes_pass_by_are_kept():
    random, along = np.random.default_rng(0), np.linspace(0, 1, 200)[:, None]
    ohms = random.normal(size=(300, 1, 1)) * np.sin(9 * along + np.arange(140))
    ohms[np.arange(300), random.integers(5, 195, 300), random.integers(0, 140, 300)] += 0.01
    factors = compressed(DenseFields(ohms), 1.0, 2e-4)
    assert np.abs((factors.shapes @ factors.mixed(np.eye(300))).T - ohms).max() < 1e-4
