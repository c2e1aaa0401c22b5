"""One muscle's template fibres at its stages, and their paths at any length between."""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from feemg.fields.stage_field import Strands
from feemg.library.templates import Templates
from feemg.support.arrays import Array, lagrange
from feemg.support.errors import bad_value

PATH_GRAIN_MM = 2.0**-15  # stored paths are whole multiples of it
_SAME_LENGTH_MM = 1e-6


class Blend(NamedTuple):
    """A muscle length as a weighted sum of stages, by Lagrange's polynomial."""

    length_mm: float
    stages: Array
    weights: Array  # of the fibres' paths and the contacts' places
    field_weights: Array


@dataclass(frozen=True)
class Bundle:
    name: str
    relaxed_length_mm: float
    lengths_mm: Annotated[Array, "stage"]
    listed: int  # how many of the stages the scenario asked for; the others follow, and bound the error between them
    templates: Templates
    paths_mm: Annotated[Array, "stage, template, knot, xyz"]  # at equal steps of arc length
    face_gaps_mm: Annotated[Array, "stage, template, end"]
    points: int  # at how many equal steps along a fibre its lead field is read
    keeps_borders: bool  # whether all stages have the same tissue borders, and so one mesh

    @property
    def listed_mm(self) -> list[float]:
        return list(self.lengths_mm[: self.listed].tolist())

    def blend(self, length_mm: float, stages: Array | None = None) -> Blend:
        """Blend these stages, or by default the nearest four."""
        require_in_stages(self.lengths_mm, np.array([length_mm]), "length_mm")
        if len(same := np.flatnonzero(np.abs(self.lengths_mm - length_mm) < _SAME_LENGTH_MM)):
            return self.stage(same[0])
        order = np.argsort(self.lengths_mm) if stages is None else stages
        index, weights = lagrange(self.lengths_mm[order], length_mm, 4 if stages is None else len(stages))
        stages = order[index[0]]
        if not self.keeps_borders:
            return Blend(length_mm, stages, weights[0], weights[0])
        # At a fixed point only the fibres' slope changes, and its sine goes with 1/length.
        by_inverse = lagrange(-1 / self.lengths_mm[stages], -1 / length_mm, len(stages))[1]
        return Blend(length_mm, stages, weights[0], by_inverse[0])

    def stage(self, number: int) -> Blend:
        return Blend(float(self.lengths_mm[number]), np.array([number]), np.ones(1), np.ones(1))

    def mix(self, addresses: Annotated[Array, "fibre, xy"], width: int = 8) -> sparse.csr_array:
        """Return the weights (fibre, template) that sum the templates into these fibres."""
        index, weights = self.templates.stencil(addresses, width)
        starts = index.shape[1] * np.arange(len(index) + 1)
        return sparse.csr_array((weights.ravel(), index.ravel(), starts), (len(index), len(self.templates)))

    @property
    def every_template(self) -> sparse.csr_array:
        return sparse.eye_array(len(self.templates), format="csr")

    def strands(self, blend: Blend, mix: sparse.csr_array | None = None) -> Strands:
        """Return the fibres that are these sums of templates, by default the templates themselves."""
        mix = self.every_template if mix is None else mix
        used = np.unique(mix.indices)
        shares = mix[:, used]

        def blended(by_stage: Array) -> Array:
            templates = np.tensordot(blend.weights, by_stage[blend.stages[:, None], used], axes=1)
            return np.asarray(shares @ templates.reshape(len(used), -1)).reshape(-1, *by_stage.shape[2:])

        paths = _spline_matrix(self.paths_mm.shape[2], self.points) @ blended(self.paths_mm)
        return Strands(paths, blended(self.face_gaps_mm), mix)


@cache
def _spline_matrix(knots: int, points: int) -> Annotated[Array, "point, knot"]:
    return np.asarray(make_interp_spline(np.linspace(0, 1, knots), np.eye(knots), k=5)(np.linspace(0, 1, points)))


def as_stored(paths_mm: Array) -> Array:
    return np.rint(paths_mm / PATH_GRAIN_MM).astype(np.float32) * np.float32(PATH_GRAIN_MM)


def require_in_stages(stages_mm: Array, lengths_mm: Array, key: str) -> None:
    low, high = stages_mm.min(), stages_mm.max()
    for length in (lengths_mm.min(), lengths_mm.max()):
        if not low - _SAME_LENGTH_MM <= length <= high + _SAME_LENGTH_MM:
            solved = f"{low:g} to {high:g}" if high > low else f"only {low:g}"
            remedy = "choose a length within them, or add to anatomy.stages_mm or stages_percent"
            raise bad_value(key, float(length), f"outside the solved stages ({solved} mm); {remedy}")
