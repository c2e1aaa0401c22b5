"""One muscle's motor units, put together from the parts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from feemg.anatomy.outlines import CrossSection
from feemg.pool import ageing, fibres, sizes, territories
from feemg.pool.fibres import Fibres
from feemg.pool.firing import discharge_times, neurons_of
from feemg.pool.force import Twitches
from feemg.scenario.fibre_types import TYPE_NAMES, type_shares
from feemg.scenario.model import Scenario, pool_of, section_label, stream_number
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value, warn
from feemg.support.streams import stream, truncated_normal


@dataclass(frozen=True, repr=False)
class MotorPool:
    """A muscle's motor units in recruitment order, and their fibres. `make_pool` makes one."""

    fibres: Fibres
    _section: CrossSection
    _territories: territories.Territories
    _types: Array
    _twitches: Twitches
    _seed: int
    _muscle: int

    def __len__(self) -> int:
        return len(self._types)

    def __repr__(self) -> str:
        return f"<MotorPool: {len(self)} units, {len(self.fibres)} fibres>"

    @cached_property
    def density_chi_squared(self) -> float:
        """Of fibre counts against an even density, in 25 cells of equal area. Chance alone gives about 24."""
        return territories.chi_squared(self._section, self.fibres.address_mm)

    @cached_property
    def units(self) -> dict[str, Array]:
        """A table with one row a unit."""
        counts, neurons, places = np.bincount(self.fibres.unit), self._twitches.neurons, self._territories
        return {
            "type": np.array(TYPE_NAMES)[self._types],
            "fibres": counts,
            "threshold_percent": neurons.threshold_percent,
            "min_rate_hz": neurons.min_rate_hz,
            "peak_rate_hz": neurons.peak_rate_hz,
            "interval_cv": neurons.interval_cv,
            "twitch_percent": 100 * self._twitches.peak / self._twitches.maximal,
            "contraction_time_ms": 1e3 * self._twitches.contraction_time_s,
            "x_mm": places.centres_mm[:, 0],
            "y_mm": places.centres_mm[:, 1],
            "long_radius_mm": places.semi_axes_mm[:, 0],
            "short_radius_mm": places.semi_axes_mm[:, 1],
            "orientation_deg": np.full(len(self), places.orientation_deg),
            **{
                name: np.bincount(self.fibres.unit, getattr(self.fibres, name)) / counts
                for name in ("diameter_um", "velocity_m_s", "endplate_fraction")
            },
        }

    def discharges(self, time_s: ArrayLike, drive_percent: ArrayLike) -> list[Array]:
        """Each unit's discharge times under a piecewise linear drive."""
        time, drive = (np.array(each, dtype=float) for each in np.broadcast_arrays(time_s, drive_percent))
        if time.ndim != 1 or len(time) < 2 or np.any(np.diff(time) < 0) or not np.isfinite([time, drive]).all():
            raise InputError("time_s must be at least two finite times that rise, with a finite drive_percent at each")
        return discharge_times(self._twitches.neurons, time, drive, self._seed, self._muscle)

    def force_percent(
        self, discharges: list[Array], duration_s: float, sampling_hz: float, length_mm: ArrayLike | None = None
    ) -> Array:
        """Sampled from t = 0, in per cent of the maximal force; by default at the optimal length."""
        time = np.arange(round(duration_s * sampling_hz)) / sampling_hz
        length = np.asarray(self._twitches.optimal_length_mm if length_mm is None else length_mm, dtype=float)
        return self._twitches.percent([np.sort(np.asarray(train, dtype=float)) for train in discharges], time, length)


def grow_pool(scenario: Scenario, muscle: int, section: CrossSection, length_mm: float) -> MotorPool:
    pool, label = pool_of(scenario, muscle), section_label(scenario, muscle, "pool")
    if 2 * fibres.tendon_zone_mm(pool) >= 0.9 * length_mm:
        remedy = f"the two tendon zones would fill the {length_mm:g} mm muscle; lower it, or {label}.tendon_unit_mm"
        raise bad_value(f"{label}.tendon_fibre_mm", pool.tendon_fibre_mm, remedy)
    if pool.centres_mm and not section.contains(np.array(pool.centres_mm)).all():
        raise bad_value(
            f"{label}.centres_mm", pool.centres_mm, "each must lie inside the muscle, counted from its axis"
        )

    def random(part: str) -> np.random.Generator:
        return stream(scenario.seed, part, stream_number(scenario, muscle))

    peaks = sizes.twitch_forces(pool)
    counts = sizes.fibre_counts(peaks, pool.fibres)
    placed = territories.place(pool, section, peaks, counts, random("territories"))
    addresses = territories.scatter_fibres(placed, section, counts, random("fibres"))
    young_unit = np.repeat(np.arange(pool.units), counts)
    zones = fibres.zones(pool, young_unit, length_mm, random("zones"))

    alive = ageing.survivors(pool, fibres.unit_types(counts, np.array(type_shares(pool)[0])), random("loss"))
    unit = ageing.reinnervated(pool, young_unit, addresses, alive, random("reinnervation"))
    held = np.bincount(unit[unit >= 0])
    types = fibres.unit_types(held, fibres.aged_shares(pool))
    deviates = truncated_normal(random("diameters"), pool.fibres, 3.5)
    rank = alive[unit] / max(pool.units - 1, 1)
    calibre = fibres.diameters_and_velocities(pool, scenario.source, types[unit], rank, deviates)
    delays = fibres.branch_delays_s(pool, young_unit, addresses, length_mm * zones[1])
    kept = Fibres(unit, addresses, *calibre, *zones, delays)[np.argsort(unit, kind="stable")[np.sum(unit < 0) :]]
    if (filled := np.sum(np.pi * (kept.diameter_um / 2000) ** 2)) > 1.01 * section.area_mm2:
        warn(
            f"{label}.fibres = {pool.fibres}: the fibres need {filled:.0f} mm², and the muscle's physiological "
            f"cross-section has {section.area_mm2:.0f} mm²; amplitudes will be too high"
        )
    twitches = Twitches(
        peaks[alive] * held / counts[alive],
        sizes.contraction_times_s(pool)[alive],
        neurons_of(pool, alive),
        pool.optimal_length_mm or length_mm,
        pool.force_length_width,
    )
    placed = territories.Territories(placed.centres_mm[alive], placed.semi_axes_mm[alive], placed.orientation_deg)
    return MotorPool(kept, section, placed, types, twitches, scenario.seed, stream_number(scenario, muscle))
