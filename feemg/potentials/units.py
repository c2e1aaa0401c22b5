"""Motor-unit potentials: the sum over each unit's own fibres."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from feemg.anatomy.tissues import S_PER_MM, anisotropy
from feemg.library.fields import Bundle, MuscleFields, Snapshot, stage_weights
from feemg.pool.fibres import Fibres
from feemg.potentials.binning import bin_fields, bin_needle
from feemg.potentials.sampling import Sampler
from feemg.potentials.sources import axial_conductance, thickened
from feemg.scenario.model import Scenario
from feemg.support.arrays import Array, arc_length
from feemg.support.threads import in_threads, thread_count

_FIBRES_A_TASK = 4096
_THINNING = 0.8  # of the library's points along a fibre: its own steps are set for single fibres


def sampler_for(scenario: Scenario, sampling_hz: float, muscles: list[tuple[Bundle, Fibres]]) -> Sampler:
    """One whose window holds every fibre of these muscles at every length."""
    velocities, times = [], []
    for bundle, fibres in muscles:
        reach = np.maximum(
            fibres.endplate_fraction - fibres.start_fraction, fibres.stop_fraction - fibres.endplate_fraction
        )
        for length, paths in zip(bundle.lengths_mm, bundle.paths_mm, strict=True):
            velocity = thickened(
                scenario.source, fibres.diameter_um, fibres.velocity_m_s, length / bundle.relaxed_length_mm
            )[1]
            velocities += [velocity.min(), velocity.max()]
            times.append((1.02e-3 * arc_length(paths).max() * reach / velocity + fibres.delay_s).max())
    return Sampler(scenario.source, sampling_hz, (min(velocities), max(velocities)), max(times))


class UnitPotentials:
    """The potentials of some units of one muscle, at any length."""

    def __init__(self, scenario: Scenario, fields: MuscleFields, fibres: Fibres, sampler: Sampler) -> None:
        self._scenario, self._fields, self._sampler = scenario, fields, sampler
        self.units, starts = np.unique(fibres.unit, return_index=True)
        spans = zip(starts, [*starts[1:], len(fibres)], strict=False)
        pieces = [
            (row, a, min(a + _FIBRES_A_TASK, b))
            for row, (s, b) in enumerate(spans)
            for a in range(s, b, _FIBRES_A_TASK)
        ]
        self._rows = [row for row, _, _ in pieces]
        self._tasks = list(in_threads(self._task, [fibres[start:stop] for _, start, stop in pieces]))

    def _task(self, fibres: Fibres) -> tuple[Fibres, Array, Array]:
        index, weights = self._fields.templates.stencil(fibres.address_mm, 4)
        order = np.lexsort((index[:, -1], index[:, 0]))  # neighbours in turn find their templates in the cache
        return fibres[order], index[order].astype(np.int32), weights[order].astype(np.float32)

    def at(self, length_mm: float, threaded: bool = True) -> Array:
        """(unit, sample, channel) in µV against the ends."""
        fields = self._fields
        points = max(40, int(_THINNING * fields.paths_mm.shape[2] * length_mm / fields.lengths_mm.max()))
        snapshot = fields.at(*stage_weights(fields.lengths_mm, length_mm), points=points)
        work = partial(self._summed, snapshot, snapshot.arc_mm, length_mm / fields.relaxed_length_mm)
        potentials = np.zeros((len(self.units), self._sampler.samples, snapshot.ohms.shape[2]), dtype=np.float32)
        for row, part in zip(
            self._rows, in_threads(work, self._tasks) if threaded else map(work, self._tasks), strict=True
        ):
            potentials[row] += part
        return potentials

    def at_each(self, lengths_mm: Array) -> Iterator[Array]:
        """With enough lengths each thread takes whole ones, since blending the stages is serial."""
        if len(lengths_mm) < 2 * thread_count():
            return map(self.at, lengths_mm)
        return in_threads(partial(self.at, threaded=False), lengths_mm)

    def _summed(self, snapshot: Snapshot, arcs: Array, stretch: float, task: tuple[Fibres, Array, Array]) -> Array:
        (fibres, index, weights), sampler, source = task, self._sampler, self._scenario.source
        diameter, velocity = thickened(source, fibres.diameter_um, fibres.velocity_m_s, stretch)
        steps = snapshot.ohms.shape[1] - 1
        places = steps * np.column_stack([fibres.start_fraction, fibres.endplate_fraction, fibres.stop_fraction])
        strides = 1e3 * velocity * sampler.bin_s * steps / np.sum(weights * arcs[index], axis=1)
        # The kernels do not check bounds, so no front may outlast the bins.
        waits = fibres.delay_s / sampler.bin_s
        strides = np.maximum(strides, np.diff(places, axis=1).max(axis=1) / (sampler.bins - 3 - waits) + 1e-12)
        places = np.column_stack([places, waits * strides])
        classes, shares = sampler.classes(velocity)
        first = int(classes.min())
        shares = (shares * axial_conductance(source, diameter)[:, None]).astype(np.float32)
        bins = np.zeros((classes.max() - first + 2, sampler.bins, snapshot.ohms.shape[2]), dtype=np.float32)
        bin_fields(snapshot.ohms, index, weights, places, strides, classes - first, shares, bins)
        sigma = self._scenario.conductivity
        for needle in snapshot.needles:
            exact, paths = np.zeros(bins.shape[:2]), snapshot.paths_mm - needle.position_mm
            bin_needle(
                paths, needle.axis, anisotropy(sigma), index, weights, places, strides, classes - first, shares, exact
            )
            bins[..., needle.channel] += exact / (4 * np.pi * S_PER_MM * sigma.muscle_across)
        return sampler.sampled(bins, first)
