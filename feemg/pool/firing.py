"""Recruitment and rate coding after Fuglevand or Ahad, and the discharges that follow from a drive."""

from dataclasses import dataclass

import numpy as np

from feemg.pool.ageing import aged
from feemg.pool.sizes import ranks
from feemg.scenario.activity import Pool
from feemg.support.arrays import Array
from feemg.support.compiled import kernel
from feemg.support.streams import stream, truncated_normal

_DEFAULTS = {"fuglevand": (30.0, 8.0, 1.0, 0.2), "ahad": (60.0, 8.14, 0.3, 0.25)}  # range, rate, gain, variability
_OLD_OVER_YOUNG = (4.18 / 8.14, 0.27 / 0.30, 0.20 / 0.25)  # Ahad's lowest rate, gain and variability
_STEP_S = 1e-3


@dataclass(frozen=True)
class Neurons:
    """One entry a unit. Thresholds and gain are in per cent of the maximal drive."""

    threshold_percent: Array
    min_rate_hz: Array
    peak_rate_hz: Array
    interval_cv: Array
    gain_hz: float
    refractory_s: float

    def rates_hz(self, drive_percent: Array) -> Array:
        """(drive, unit)"""
        above = drive_percent[:, None] - self.threshold_percent
        return np.where(above >= 0, np.minimum(self.min_rate_hz + self.gain_hz * above, self.peak_rate_hz), 0)


def neurons_of(pool: Pool, alive: Array) -> Neurons:
    spread, lowest, gain, variability = _DEFAULTS[pool.model]
    spread, gain = pool.recruitment_range or spread, pool.rate_gain_hz or gain
    min_rate, cv = pool.min_rate_hz or (lowest, lowest), pool.interval_cv or (variability, variability)
    if pool.model == "fuglevand":
        threshold = spread ** ranks(pool)
        full_drive = spread + (pool.peak_rate_hz[1] - min_rate[1]) / gain  # the last unit reaches its peak rate
    else:
        threshold, full_drive = spread ** np.linspace(0, 1, pool.units), 100.0
    rate_scale, gain_scale, cv_scale = aged(pool, 1.0, np.array(_OLD_OVER_YOUNG))

    def by_threshold(pair: tuple[float, float]) -> Array:
        return np.asarray(np.interp(threshold[alive] / threshold[-1], [0, 1], pair))

    return Neurons(
        100 * threshold[alive] / full_drive,
        rate_scale * by_threshold(min_rate),
        by_threshold(pool.peak_rate_hz),
        cv_scale * by_threshold(cv),
        float(gain_scale * gain * full_drive / 100),
        1e-3 * pool.refractory_ms,
    )


def interval_limit(cv: float) -> float:
    """In standard deviations: Fuglevand's 3.9, or less where that would allow a negative interval."""
    return min(3.9, 0.99 / max(cv, 1e-9))


def discharge_times(neurons: Neurons, time_s: Array, drive_percent: Array, seed: int, muscle: int) -> list[Array]:
    """Each unit integrates its rate, and fires whenever the integral has grown by a Gaussian amount of mean 1."""
    trains = []
    for unit, (threshold, lowest, peak, cv) in enumerate(
        zip(neurons.threshold_percent, neurons.min_rate_hz, neurons.peak_rate_hz, neurons.interval_cv, strict=True)
    ):
        if threshold > drive_percent.max():
            trains.append(np.empty(0))
            continue
        random = stream(seed, "discharges", muscle, unit)
        first = random.random()  # units recruited together must not fire together
        amounts = 1 + cv * truncated_normal(random, int(1.2 * peak * time_s[-1]) + 30, interval_limit(cv))
        amounts[0] = first
        trains.append(
            _fire(time_s, drive_percent - threshold, lowest, neurons.gain_hz, peak, neurons.refractory_s, amounts)
        )
    return trains


@kernel
def _fire(
    time_s: Array, above: Array, lowest: float, gain: float, peak: float, refractory_s: float, amounts: Array
) -> Array:
    times, count, owed, last = np.empty(len(amounts)), 0, amounts[0], -np.inf
    for k in range(len(time_s) - 1):
        steps = int(np.ceil((time_s[k + 1] - time_s[k]) / _STEP_S))
        for step in range(steps):
            width = (time_s[k + 1] - time_s[k]) / steps
            excess = above[k] + (above[k + 1] - above[k]) * (step + 0.5) / steps
            if excess < 0:
                continue
            rate = min(lowest + gain * excess, peak)
            owed -= rate * width
            end = time_s[k] + (step + 1) * width
            if owed <= 0 and end >= last + refractory_s and count < len(amounts) - 1:
                last = times[count] = max(end + owed / rate, end - width, last + refractory_s)
                count += 1
                owed = amounts[count] - rate * (end - last)
    return times[:count].copy()


def with_common_drive(pool: Pool, time_s: Array, drive: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """The drive times a slow Gaussian fluctuation about 1."""
    if not pool.common_drive_percent:
        return time_s, drive
    from scipy.signal import butter, sosfilt

    rate, warm_up = 20 * pool.common_drive_hz, 200
    grid, lowpass = np.arange(0, time_s[-1], 1 / rate), butter(2, 0.1, output="sos")
    noise = sosfilt(lowpass, random.standard_normal(len(grid) + warm_up))[warm_up:]
    noise /= np.linalg.norm(sosfilt(lowpass, np.eye(1, warm_up)[0]))
    knots = np.union1d(time_s, grid)
    factor = 1 + pool.common_drive_percent / 100 * np.interp(knots, grid, noise)
    return knots, np.clip(np.interp(knots, time_s, drive) * factor, 0, 100)
