"""What each muscle does in a recording. All of it is settled, and so checked, before any field is solved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feemg.anatomy.channels import Channels
from feemg.library.fields import Bundle
from feemg.library.library import fibre_address, referenced, require_covered
from feemg.pool.firing import with_common_drive
from feemg.pool.motor_pool import MotorPool, grow_pool
from feemg.potentials.sampling import Sampler
from feemg.potentials.units import sampler_for
from feemg.recording.amplifier import alters_signal, dead_channels
from feemg.recording.montages import Montage, make_montage
from feemg.scenario.activity import Fibre
from feemg.scenario.contraction import course_of
from feemg.scenario.course import Course
from feemg.scenario.model import Scenario, contraction_of, muscle_number, pool_of, section_label, stream_number
from feemg.support.arrays import Array
from feemg.support.errors import InputError, warn
from feemg.support.limits import require_within
from feemg.support.streams import stream
from feemg.support.tables import read_table

_KNOT_STEP = 0.027  # of the relaxed length, between the lengths at which unit potentials are computed


@dataclass(frozen=True)
class Action:
    """One muscle's part. Drive and length are piecewise linear, each as times and values."""

    bundle: Bundle
    pool: MotorPool
    drive: tuple[Array, Array]
    length: tuple[Array, Array]
    trains: list[Array]

    @property
    def active(self) -> Array:
        return np.flatnonzero([len(train) for train in self.trains])

    @property
    def knots_needed(self) -> int:
        span = np.ptp(self.length[1]) / (_KNOT_STEP * self.bundle.relaxed_length_mm)
        return 1 if span < 1e-9 else max(int(np.ceil(span)) + 1, 4 if span > 0.1 else 2)


@dataclass(frozen=True)
class Protocol:
    scenario: Scenario
    actions: list[Action]
    montage: Montage
    sampler: Sampler
    samples: int

    @property
    def leaves_the_stages(self) -> bool:
        return any(
            np.ptp(action.length[1]) > 0 or np.abs(action.bundle.lengths_mm - action.length[1][0]).min() > 1e-6
            for action in self.actions
        )

    @property
    def knots(self) -> int:
        return max(action.knots_needed for action in self.actions)

    @property
    def potential_bytes(self) -> int:
        active = sum(len(action.active) for action in self.actions)
        return 4 * active * self.knots * self.sampler.samples * len(self.montage.channels)

    @property
    def file_bytes(self) -> int:
        copies = 1 + alters_signal(self.scenario) + self.scenario.recording.split_muscles * len(self.actions)
        return self.potential_bytes + 4 * self.samples * (copies * len(self.montage.channels) + 6 * len(self.actions))


def check_fibres(scenario: Scenario, bundles: Sequence[Bundle]) -> None:
    for fibre in scenario.fibres:
        fibre_address(bundles[muscle_number(scenario, fibre.muscle)], fibre)


def detection(scenario: Scenario, channels: Channels) -> Montage:
    """The reference and then the montage, as one matrix."""
    montage = make_montage(channels, scenario.recording.montage, key="recording.montage")
    if scenario.recording.reference == "ends":
        return montage
    return Montage(
        montage.channels, montage.apply(referenced(np.eye(len(channels)), channels, scenario.recording.reference))
    )


def make_protocol(scenario: Scenario, bundles: Sequence[Bundle], channels: Channels) -> Protocol:
    montage = detection(scenario, channels)
    dead_channels(scenario, montage.channels)
    if scenario.fibres != (Fibre(),):
        check_fibres(scenario, bundles)
    require_covered(scenario, bundles)
    courses = [course_of(scenario, k) for k in range(len(bundles))]
    duration, rate = max(course.duration_s for course in courses), scenario.recording.sampling_hz
    if (samples := round(duration * rate)) < 2:
        raise InputError(f"the contraction lasts {duration:g} s, under two samples; lengthen contraction.time_s")
    require_within("GB of recording", 4e-9 * samples * len(montage.channels), _SMALLER)
    actions = [_action(scenario, k, bundle, courses[k], duration) for k, bundle in enumerate(bundles)]
    sampler = sampler_for(scenario, rate, [(action.bundle, action.pool.fibres) for action in actions])
    protocol = Protocol(scenario, actions, montage, sampler, samples)
    require_within("GB of unit potentials", protocol.potential_bytes / 1e9, _SMALLER + ", or use fewer units")
    require_within("GB of recording", protocol.file_bytes / 1e9, _SMALLER)
    return protocol


_SMALLER = "shorten the contraction, lower recording.sampling_hz, or drop channels"


def _action(scenario: Scenario, muscle: int, bundle: Bundle, course: Course, duration_s: float) -> Action:
    pool = grow_pool(scenario, muscle, bundle.templates.section, bundle.relaxed_length_mm)
    if (lengths := course.length_mm(bundle.relaxed_length_mm)) is None:
        lengths = np.full(len(course.time_s), bundle.lengths_mm[0])
    time, drive = course.time_s, course.level_percent
    if course.is_force:
        key = section_label(scenario, muscle, "contraction") + ".force_percent"
        time, drive = pool._twitches.drive_for(time, drive, lengths, key)
    time, drive = np.append(time, duration_s), np.append(drive, drive[-1])  # a shorter contraction holds its last value
    time, drive = with_common_drive(
        pool_of(scenario, muscle), time, drive, stream(scenario.seed, "common drive", stream_number(scenario, muscle))
    )
    contraction = contraction_of(scenario, muscle)
    given = contraction.discharges
    trains = _read_discharges(given, len(pool), duration_s) if given else pool.discharges(time, drive)
    if given and not (contraction.drive_percent or contraction.force_percent or contraction.file):
        drive = np.full(len(time), np.nan)  # no drive made these discharges
    elif drive.any() and not any(map(len, trains)):
        warn(f"no unit of {bundle.name} fires: its drive reaches only {drive.max():.3g} % of the maximum")
    last_sample = (round(duration_s * scenario.recording.sampling_hz) - 0.5) / scenario.recording.sampling_hz
    return Action(
        bundle, pool, (time, drive), (course.time_s, lengths), [train[train < last_sample] for train in trains]
    )


def _read_discharges(path: str, units: int, duration_s: float) -> list[Array]:
    table = read_table(path)
    unit, time = (
        table.numbers(table.require("unit", "unit_id")),
        table.numbers(table.require("time_s", "time", "onset")),
    )
    faults = {
        f"the unit must be a whole number from 0 to {units - 1}; renumber it, or raise pool.units": (
            (unit != np.round(unit)) | (unit < 0) | (unit >= units)
        ),
        f"the time must be from 0 to {duration_s:g} s; give seconds, or lengthen the contraction": (
            (time < 0) | (time > duration_s)
        ),
    }
    table.refuse(faults)
    return [np.unique(time[unit == k]) for k in range(units)]
