"""Fuglevand's twitches, summed in time linear in the duration, and the drive that meets a target force."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feemg.pool.firing import Neurons
from feemg.support.arrays import Array
from feemg.support.compiled import kernel
from feemg.support.errors import bad_value

_MEMORY = 30  # contraction times after which a twitch has fallen below 1e-11 of its peak
_KNOTS_HZ = 50


def fusion_gain(ratio: Array) -> Array:
    """Of a twitch whose contraction time is `ratio` times the interval before it."""
    x = np.maximum(ratio, 0.4)
    return np.asarray(-np.expm1(-2 * x**3) / x / (-np.expm1(-2 * 0.4**3) / 0.4))


@dataclass(frozen=True)
class Twitches:
    peak: Array  # (unit,), in multiples of Fuglevand's smallest
    contraction_time_s: Array
    neurons: Neurons
    optimal_length_mm: float
    width: float

    def force_length(self, length_mm: Array) -> Array:
        return np.asarray(np.exp(-(((length_mm / self.optimal_length_mm - 1) / self.width) ** 2)))

    def steady(self, drive_percent: Array) -> Array:
        """Mean force under a constant drive, at the optimal length."""
        rates = self.neurons.rates_hz(drive_percent)
        deviates, weights = np.polynomial.hermite_e.hermegauss(5)
        gain = sum(
            weight * fusion_gain(self.contraction_time_s * rates / (1 + self.neurons.interval_cv * deviate))
            for deviate, weight in zip(deviates, weights / weights.sum(), strict=True)
        )
        return np.asarray((rates * gain) @ (np.e * self.peak * self.contraction_time_s))

    @cached_property
    def maximal(self) -> float:
        return float(self.steady(np.array([100.0]))[0])

    def percent(self, trains: list[Array], time_s: Array, length_mm: Array) -> Array:
        """Force in per cent of the maximal, at equally spaced times."""
        total = np.zeros(len(time_s))
        step = float(time_s[-1] - time_s[0]) / max(len(time_s) - 1, 1)
        for train, peak, rise in zip(trains, self.peak, self.contraction_time_s, strict=True):
            first, last = np.searchsorted(train, [time_s[0] - _MEMORY * rise, time_s[-1]])
            if last > first:
                intervals = np.diff(train[first:last], prepend=train[first - 1] if first else -np.inf)
                heights = peak * fusion_gain(rise / np.maximum(intervals, 1e-9))
                _add_twitches(total, (train[first:last] - time_s[0]) / rise, heights, step / rise)
        return 100 * total / self.maximal * self.force_length(length_mm)

    def drive_for(self, time_s: Array, force_percent: Array, length_mm: Array, key: str) -> tuple[Array, Array]:
        """Times and drive whose mean force follows the target."""
        knots = np.union1d(time_s, np.arange(0, time_s[-1], 1 / _KNOTS_HZ))
        target, length = np.interp(knots, time_s, force_percent), np.interp(knots, time_s, length_mm)
        needed = target / np.maximum(self.force_length(length), 1e-9)
        if needed[worst := needed.argmax()] > 100.5:
            most = 100 * self.force_length(length[worst])
            raise bad_value(
                key, float(target[worst]), f"at {length[worst]:.4g} mm the muscle gives at most {most:.1f} %"
            )
        drives = np.linspace(0, 100, 1001)
        steady = 100 * self.steady(drives) / self.maximal + 1e-9 * drives
        # A twitch's centroid lies two contraction times after its discharge, so the drive runs that far ahead.
        lead = 2 * np.average(self.contraction_time_s, weights=self.peak * self.contraction_time_s)
        return knots, np.interp(np.interp(knots + lead, knots, needed), steady, drives)


@kernel
def _add_twitches(total: Array, onsets: Array, heights: Array, step: float) -> None:
    """Times are in contraction times. Two decaying states carry every earlier twitch exactly."""
    decay, rising, force, pending = np.exp(-step), 0.0, 0.0, 0
    for sample in range(len(total)):
        rising, force = rising * decay, (force + step * rising) * decay
        while pending < len(onsets) and onsets[pending] <= sample * step:
            age = sample * step - onsets[pending]
            rising += heights[pending] * np.exp(1 - age)
            force += heights[pending] * age * np.exp(1 - age)
            pending += 1
        total[sample] += force
