"""Ahad's ageing: how far a pool has gone from young to old, and the loss and reinnervation of units."""

import numpy as np

from feemg.scenario.activity import Pool
from feemg.support.arrays import Array

_TYPE_II_RISK = 3.0  # how much likelier than a type I neuron one of type II is to be lost; assumed


def _curve(age_years: float) -> float:
    e = np.exp(5.18 - 10.33 * age_years / 100)
    return float(0.075 * (1 + 27.4 * e) / (1 + 2 * e))


def aged(pool: Pool, young: Array | float, old: Array | float) -> Array:
    """The value at the pool's age, on a curve from exactly `young` at 20 years to exactly `old` at 80."""
    share = (_curve(20) - _curve(pool.age_years)) / (_curve(20) - _curve(80))
    return np.asarray(young + share * (np.asarray(old) - young))


def survivors(pool: Pool, unit_types: Array, random: np.random.Generator) -> Array:
    """Which units are left. With one seed, a unit that is lost at one age is lost at every later one."""
    lifetime = random.exponential(size=len(unit_types)) / np.where(unit_types > 0, _TYPE_II_RISK, 1)
    lost = min(round(float(aged(pool, 0.0, pool.neuron_loss_percent / 100)) * len(lifetime)), len(lifetime) - 1)
    return np.sort(np.argsort(lifetime)[lost:])


def reinnervated(pool: Pool, unit: Array, addresses: Array, alive: Array, random: np.random.Generator) -> Array:
    """Each fibre's unit, counted among the survivors, or -1. An orphan joins its nearest neighbour's unit."""
    renumbered = np.full(unit.max() + 1, -1)
    renumbered[alive] = np.arange(len(alive))
    owner = renumbered[unit]
    orphans = random.permutation(np.flatnonzero(owner < 0))
    adopted = orphans[: round(len(orphans) * pool.reinnervation_percent / 100)]
    if len(adopted):
        from scipy.spatial import KDTree

        owner[adopted] = owner[owner >= 0][KDTree(addresses[owner >= 0]).query(addresses[adopted])[1]]
    return owner
