"""One muscle's lead fields at its stages, and between them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from feemg.library.factors import Factors
from feemg.library.templates import Templates
from feemg.support.arrays import Array, arc_length, lagrange, lagrange_matrix
from feemg.support.compiled import kernel
from feemg.support.errors import bad_value

_WARP_TAPS = 6
_END_MARGIN = 0.11  # of the fibre: how near to an end the warp lets an electrode come


@dataclass(frozen=True)
class NeedleSite:
    channel: int
    position_mm: Array
    axis: Array


@dataclass(frozen=True)
class Snapshot:
    """Fibres at one muscle length, sampled at equal steps from end to end."""

    ohms: Array  # (fibre, point, channel); for a needle, less its exact part
    paths_mm: Array  # (fibre, point, xyz)
    needles: list[NeedleSite]

    @property
    def arc_mm(self) -> Array:
        return arc_length(self.paths_mm)[:, -1]


@dataclass(frozen=True)
class Needles:
    """The intramuscular contacts in one muscle."""

    channels: Array
    addresses: Array  # (needle, xy)
    axes: Array  # (stage, needle, xyz)


@dataclass(frozen=True)
class Bundle:
    """One muscle's template fibres."""

    name: str
    relaxed_length_mm: float
    lengths_mm: Array  # (stage,)
    templates: Templates
    paths_mm: Array  # (stage, template, point, xyz)
    listed: int  # how many of the stages the scenario asked for; the others follow, and bound the error between them

    @property
    def listed_mm(self) -> list[float]:
        return list(self.lengths_mm[: self.listed].tolist())


@dataclass(frozen=True)
class MuscleFields(Bundle):
    factors: list[Factors]  # by stage
    anchors: Array  # (stage, channel): how far along the fibres each contact lies, 0 and 1 being their ends
    needles: Needles
    between_percent: Array | None = None  # (interval from the shortest, channel): the estimated error there

    def at(self, stages: Array, weights: Array, mix: Array | None = None, points: int | None = None) -> Snapshot:
        """The templates, or with `mix` (fibre, template) those sums of them, in a blend of stages.

        Each stage's field is first stretched along the fibre so that its contact and both ends line up.
        """
        stored = np.linspace(0, 1, self.paths_mm.shape[2])
        along = np.linspace(0, 1, points or len(stored))
        anchors = weights @ self.anchors[stages]
        paths = np.tensordot(weights, self.paths_mm[stages], axes=1)
        # A deep fibre's double differential is a thousandth of its potential, so chosen fibres get all the digits.
        count, precision = (len(self.templates), np.float32) if mix is None else (len(mix), np.float64)
        ohms = np.zeros((count, len(along), len(anchors)), dtype=precision)
        for stage, weight in zip(stages, weights, strict=True):
            shift = _eased_logit(self.anchors[stage]) - _eased_logit(anchors)
            index, taps = lagrange(stored, expit(logit(along)[:, None] + shift).ravel(), _WARP_TAPS)
            first = (index[:, 0] * len(anchors) + np.tile(np.arange(len(anchors)), len(along))).astype(np.uint32)
            own, taps = self.factors[stage], np.ascontiguousarray(weight * taps.T)
            if mix is not None:
                _add_warped(np.tensordot(own.shares(mix), own.patterns, axes=1), first, taps, ohms)
            elif own.basis is None:
                _add_warped(own.patterns, first, taps.astype(own.patterns.dtype), ohms)
            else:
                warped = np.zeros((len(own.patterns), *ohms.shape[1:]), dtype=precision)
                _add_warped(own.patterns, first, taps, warped)
                ohms += np.tensordot(own.basis.astype(precision), warped, axes=1)
        resample = lagrange_matrix(stored, along, 4)
        chosen = resample @ (paths if mix is None else np.tensordot(mix, paths, axes=1))
        return Snapshot(ohms, chosen, self._needle_sites(stages, weights, anchors, paths))

    def _needle_sites(self, stages: Array, weights: Array, anchors: Array, paths: Array) -> list[NeedleSite]:
        if not len(self.needles.channels):
            return []
        index, across = self.templates.stencil(self.needles.addresses, 6)
        along = lagrange_matrix(np.linspace(0, 1, paths.shape[1]), anchors[self.needles.channels], 4)
        positions = np.einsum("nt,np,ntpx->nx", across, along, paths[index])
        axes = np.tensordot(weights, self.needles.axes[stages], axes=1)
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return [NeedleSite(*site) for site in zip(self.needles.channels, positions, axes, strict=True)]


@kernel
def _add_warped(fields: Array, first: Array, taps: Array, out: Array) -> None:
    """`first` and `taps` run over (point, channel), flat; a tap's neighbour lies a row of channels on."""
    row = np.uint32(fields.shape[2])
    for fibre in range(len(fields)):
        source, target = fields[fibre].reshape(-1), out[fibre].reshape(-1)
        for j in range(len(target)):
            total = np.float32(0)
            for k in range(_WARP_TAPS):
                total += taps[k, j] * source[first[j] + np.uint32(k) * row]
            target[j] += total


def _eased_logit(anchors: Array) -> Array:
    """Contacts at or beyond an end are held just inside it, where the end itself lines their fields up."""
    return np.asarray(np.log(np.logaddexp(0, anchors / _END_MARGIN) / np.logaddexp(0, (1 - anchors) / _END_MARGIN)))


def require_in_stages(stages_mm: Array, lengths_mm: Array, key: str) -> None:
    low, high = stages_mm.min(), stages_mm.max()
    for length in (lengths_mm.min(), lengths_mm.max()):
        if not low - 1e-6 <= length <= high + 1e-6:
            solved = f"{low:g} to {high:g}" if high > low else f"only {low:g}"
            remedy = "choose a length within them, or add to anatomy.stages_mm or stages_percent"
            raise bad_value(key, float(length), f"outside the solved stages ({solved} mm); {remedy}")


def stage_weights(stages_mm: Array, length_mm: float) -> tuple[Array, Array]:
    """The stages that make up a length, and their weights: cubic where there are four."""
    require_in_stages(stages_mm, np.array([length_mm]), "length_mm")
    if len(same := np.flatnonzero(np.abs(stages_mm - length_mm) < 1e-6)):
        return same[:1], np.ones(1)
    order = np.argsort(stages_mm)
    index, weights = lagrange(stages_mm[order], length_mm, 4)
    return order[index[0]], weights[0]


def nearest_fractions(path: Array, points: Array) -> Array:
    """How far along an evenly sampled path (point, xyz) each point lies; beyond the ends it runs on straight."""
    steps = np.diff(path, axis=0)
    segment = np.linalg.norm((path[:-1] + steps / 2)[None] - points[:, None], axis=-1).argmin(axis=1)
    share = np.sum((points - path[segment]) * steps[segment], axis=1) / np.sum(steps[segment] ** 2, axis=1)
    return np.asarray((segment + share) / len(steps))
