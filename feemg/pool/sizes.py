"""Twitch force, contraction time and fibre count by rank."""

import numpy as np

from feemg.scenario.activity import Pool
from feemg.support.arrays import Array

_SAUNDERS_K = {"slow": 0.3, "fast": -1.3}
_TIME_SCALE = {"slow": 1.25, "average": 1.0, "fast": 0.75}


def ranks(pool: Pool) -> Array:
    """i/n for i from 1 to n."""
    return np.arange(1, pool.units + 1) / pool.units


def twitch_forces(pool: Pool) -> Array:
    u = ranks(pool)
    if pool.twitch_distribution == "exponential":
        return np.asarray(pool.twitch_range**u)
    k = _SAUNDERS_K.get(pool.twitch_distribution)
    return pool.twitch_range * (u if k is None else k * u / (k - u + 1))


def contraction_times_s(pool: Pool) -> Array:
    slowest = 1e-3 * pool.contraction_time_ms * _TIME_SCALE[pool.composition]
    return np.asarray(slowest * pool.contraction_time_range ** -ranks(pool))


def fibre_counts(twitches: Array, total: int) -> Array:
    """In proportion to the twitches, at least one each, and adding up to `total`."""
    least = np.zeros(len(twitches), dtype=bool)
    while True:
        quota = np.where(least, 1.0, twitches * (total - least.sum()) / max(twitches[~least].sum(), 1e-300))
        if quota.min() >= 1:
            break
        least |= quota < 1
    counts = np.floor(quota).astype(int)
    counts[np.argsort(counts - quota, kind="stable")[: total - counts.sum()]] += 1
    return counts
