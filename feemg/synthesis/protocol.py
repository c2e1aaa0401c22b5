"""A protocol says what each muscle does in a recording. It is settled, and so checked, before any field is solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feemg.electrodes.channels import Channels
from feemg.io.tables.table import read_table
from feemg.library.bundle import Bundle
from feemg.library.library import referenced, require_covered
from feemg.library.postures import PostureWatch
from feemg.library.single_fibres import fibre_address
from feemg.pool.force.force_control import drive_for
from feemg.pool.motor_pool import MotorPool
from feemg.pool.neurons.discharges import Discharges, DischargeSource, Ending, Waiting, steps_along
from feemg.pool.recipe import Recipe, grow_pool
from feemg.scenario.activity import Acquisition, Fibre
from feemg.scenario.conductor import Electrode
from feemg.scenario.contraction import course_of, files_of
from feemg.scenario.course import Course
from feemg.scenario.model import Scenario, contraction_of, muscle_number, section_label
from feemg.signals.montages import Montage, make_montage
from feemg.support.arrays import Array
from feemg.support.errors import InputError, warn
from feemg.support.limits import require_within
from feemg.support.progress import log
from feemg.synthesis.amplifier import alters_signal, dead_channels
from feemg.synthesis.potentials.motor_unit import sampler_for
from feemg.synthesis.waveforms import Detection, knots_needed

_COUNTING_STEP_S = 10.0
_LEAST_NEEDLE_HZ = 10_000
_SMALLER = "shorten the contraction, lower recording.sampling_hz, or drop channels"


@dataclass(frozen=True)
class Action:
    """An action is what one muscle does. Its drive and length are piecewise linear, each as times and values."""

    bundle: Bundle
    pool: MotorPool
    drive: tuple[Array, Array]
    length: tuple[Array, Array]
    end_s: float
    given: Discharges | None = None
    failure_s: float | None = None  # from which it no longer gives its target force

    def source(self) -> DischargeSource:
        """Return a new source of the discharges. They are made again when needed, so that memory does not grow."""
        every = self.pool.driven(steps_along(*self.drive)) if self.given is None else Waiting(self.given)
        return Ending(every, self.end_s)

    def length_mm_at(self, time_s: Array) -> Array:
        return np.asarray(np.interp(time_s, *self.length))

    @cached_property
    def counts(self) -> Array:
        """This is the number of each unit's discharges."""
        source, counts = self.source(), np.zeros(len(self.pool), dtype=int)
        for start_s in np.arange(0, self.end_s, _COUNTING_STEP_S):
            counts += np.bincount(source.until(start_s + _COUNTING_STEP_S).unit, minlength=len(counts))
        return counts

    @property
    def active(self) -> Array:
        return np.flatnonzero(self.counts)

    @property
    def knots_needed(self) -> int:
        return knots_needed(self.bundle, np.ptp(self.length[1]))


@dataclass(frozen=True)
class Protocol:
    scenario: Scenario
    actions: list[Action]
    detection: Detection
    samples: int
    labels: dict[str, Array]

    @property
    def channels(self) -> Channels:
        return self.detection.montage.channels

    @property
    def leaves_the_stages(self) -> bool:
        """This is true if any muscle takes a length other than those at which its fields are solved."""
        return any(
            np.ptp(action.length[1]) > 0 or np.abs(action.bundle.lengths_mm - action.length[1][0]).min() > 1e-6
            for action in self.actions
        )

    @property
    def knots(self) -> int:
        return max(action.knots_needed for action in self.actions)

    def lengths_mm(self, action: Action) -> Array:
        """Return the muscle lengths, called knots, at which the action's unit potentials are computed."""
        count = 1 if action.knots_needed == 1 else self.knots
        return np.linspace(action.length[1].min(), action.length[1].max(), count)

    @property
    def potential_bytes(self) -> int:
        active = sum(len(action.active) for action in self.actions)
        return 4 * active * self.knots * self.detection.sampler.samples * len(self.channels)

    @property
    def file_bytes(self) -> int:
        recording = self.scenario.recording
        copies = 1 + alters_signal(recording, self.scenario.amplifier) + recording.split_muscles * len(self.actions)
        return self.potential_bytes + 4 * self.samples * (copies * len(self.channels) + 6 * len(self.actions))


def check_fibres(scenario: Scenario, bundles: Sequence[Bundle]) -> None:
    for fibre in scenario.fibres:
        fibre_address(bundles[muscle_number(scenario, fibre.muscle)], fibre)


def montage_of(recording: Acquisition, electrodes: Sequence[Electrode], channels: Channels) -> Montage:
    """Return the change of reference and then the recording's montage, as one matrix."""
    montage = make_montage(channels, recording.montage, key="recording.montage")
    if recording.reference == "ends":
        return montage
    to_reference = referenced(np.eye(len(channels)), channels, recording.reference, electrodes)
    return Montage(montage.channels, montage.apply(to_reference))


def warn_of_slow_sampling(recording: Acquisition, electrodes: Sequence[Electrode]) -> None:
    if recording.sampling_hz < _LEAST_NEEDLE_HZ and any(electrode.needle for electrode in electrodes):
        warn(
            f"recording.sampling_hz = {recording.sampling_hz:g} cuts off a needle's sharp spikes, so its potentials "
            "will be too small; clinics sample at 20000 or more"
        )


def make_protocol(
    scenario: Scenario, bundles: Sequence[Bundle], channels: Channels, grown: dict[Recipe, MotorPool] | None = None
) -> Protocol:
    """Check and settle the scenario's contraction. `grown` caches the pools, for further protocols in this body."""
    grown = {} if grown is None else grown
    montage = montage_of(scenario.recording, scenario.electrodes, channels)
    dead_channels(scenario.amplifier, montage.channels)
    warn_of_slow_sampling(scenario.recording, scenario.electrodes)
    if scenario.fibres != (Fibre(),):
        check_fibres(scenario, bundles)
    require_covered(scenario, bundles)
    courses = [course_of(scenario, k) for k in range(len(bundles))]
    duration, rate = max(course.duration_s for course in courses), scenario.recording.sampling_hz
    if (samples := round(duration * rate)) < 2:
        raise InputError(f"the contraction lasts {duration:g} s, under two samples; lengthen contraction.time_s")
    require_within("GB of recording", 4e-9 * samples * len(montage.channels), _SMALLER)
    actions = []
    for k, bundle in enumerate(bundles):
        if (recipe := Recipe.of(scenario, k)) not in grown:
            grown[recipe] = pool_in(scenario, k, bundle)
        actions.append(_action(scenario, k, bundle, grown[recipe], courses[k], duration))
    labels = next((course.labels for course in courses if len(course.labels["label"])), courses[0].labels)
    if any(len(course.labels["label"]) and str(course.labels) != str(labels) for course in courses):
        warn("the muscles' tasks have different labels; only those of the first muscle that has any are used")
    postures = PostureWatch(bundles)
    time_s = np.unique(np.concatenate([action.length[0] for action in actions]))
    postures.see([action.length_mm_at(time_s) for action in actions], [len(action.active) > 0 for action in actions])
    sampler = sampler_for(scenario.source, rate, [(action.bundle, action.pool.fibres) for action in actions])
    protocol = Protocol(scenario, actions, Detection(scenario.conductivity, sampler, montage), samples, labels)
    require_within("GB of unit potentials", protocol.potential_bytes / 1e9, _SMALLER + ", or use fewer units")
    require_within("GB of recording", protocol.file_bytes / 1e9, _SMALLER)
    return protocol


def pool_in(scenario: Scenario, muscle: int, bundle: Bundle) -> MotorPool:
    return grow_pool(Recipe.of(scenario, muscle), bundle.templates.section, bundle.relaxed_length_mm)


def _action(
    scenario: Scenario, muscle: int, bundle: Bundle, pool: MotorPool, course: Course, duration_s: float
) -> Action:
    contraction = contraction_of(scenario, muscle)
    if (lengths := course.length_mm(bundle.relaxed_length_mm)) is None:
        lengths = np.full(len(course.time_s), bundle.lengths_mm[0])

    def to_the_end(time_s: Array, *series: Array) -> list[Array]:
        """Extend the series to the end of the recording, controlled their last values."""
        return [np.append(time_s, duration_s), *(np.append(values, values[-1]) for values in series)]

    time, drive, lengths = to_the_end(course.time_s, course.level_percent, lengths)
    length, failure_s = (time, lengths), None
    if course.is_force:
        key = section_label(scenario, muscle, "contraction") + ".force_percent"
        known = slice(
            None if pool.fatigability else -1
        )  # only with fatigue does the drive change while the force holds
        controlled = drive_for(pool.twitches, pool.fatigability, time[known], drive[known], lengths[known], key)
        (time, drive), failure_s = to_the_end(controlled.time_s, controlled.drive_percent), controlled.failure_s
    if failure_s is not None:
        log.info("%s can no longer give its target force from %.1f s on", bundle.name, failure_s)
    time, drive = pool.with_common_drive(time, drive)

    given = _read_discharges(contraction.discharges, len(pool), duration_s) if contraction.discharges else None
    if given is not None and not (contraction.drive_percent or contraction.force_percent or files_of(contraction)):
        drive = np.full(len(time), np.nan)  # no drive made these discharges
    rate = scenario.recording.sampling_hz
    action = Action(bundle, pool, (time, drive), length, (round(duration_s * rate) - 0.5) / rate, given, failure_s)
    if np.any(drive > 0) and not action.counts.any():
        warn(f"no unit of {bundle.name} fires: its drive reaches only {drive.max():.3g} % of the maximum")
    return action


def _read_discharges(path: str, units: int, duration_s: float) -> Discharges:
    table = read_table(path)
    unit = table.numbers(table.require("unit", "unit_id"))
    time = table.numbers(table.require("time_s", "time", "onset"))
    faults = {
        f"the unit must be a whole number from 0 to {units - 1}; renumber it, or raise pool.units": (
            (unit != np.round(unit)) | (unit < 0) | (unit >= units)
        ),
        f"the time must be from 0 to {duration_s:g} s; give seconds, or lengthen the contraction": (
            (time < 0) | (time > duration_s)
        ),
    }
    table.refuse(faults)
    table.warn_of_unread_columns("sample")
    return Discharges.of_trains([np.unique(time[unit == k]) for k in range(units)])
