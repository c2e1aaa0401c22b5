"""Reads a muscle's lead fields along fibres, at any length within its stages.

Stages are blended in coordinates in which the contact and the tissues' borders stand still. If the borders stay, as
round a pennate muscle, those are the body's own: the fields are blended at fixed points, and then read along the
fibres of the wanted length. If they move, each stage is read along its own fibres, and `warp` lines those up.
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from scipy import sparse

from feemg.fields.stage_field import FieldSheet
from feemg.library.bundle import Blend
from feemg.library.muscle_fields import MuscleFields
from feemg.parallel.threads import in_threads_if_several
from feemg.support.arrays import Array, lagrange_matrix

_FIBRES_AT_ONCE = 64
_TAPS = 6  # of the interpolation along a fibre


class FibreReader:
    """A reader serves one set of fibres, which are weighted sums (fibre, template) of templates.

    In single precision, it takes only readouts that do not respond to a constant. Unless it `keeps_all` that it has
    read, it keeps the stages of its last blend alone, so lengths should be read in order.
    """

    def __init__(self, mix: sparse.csr_array, precision: Any, keeps_all: bool = False) -> None:
        self._count, self._precision, self._keeps_all = mix.shape[0], precision, keeps_all
        self._blocks = [slice(start, start + _FIBRES_AT_ONCE) for start in range(0, self._count, _FIBRES_AT_ONCE)]
        self._mixes = [mix[block] for block in self._blocks]
        self._sheets: dict[int, list[FieldSheet]] = {}  # by stage and block

    def read(
        self, fields: MuscleFields, blend: Blend, readout: Annotated[Array, "reading, place"], out: Array | None = None
    ) -> Annotated[Array, "fibre, reading, channel"]:
        """Return `readout` times the fields at evenly spaced places along each fibre, less needles' exact parts."""
        shape = self._count, len(readout), fields.anchors.shape[1]
        found = np.empty(shape, self._precision) if out is None else out
        read_block = (self._at_fixed_points if fields.keeps_borders else self._along_fibres)(fields, blend, readout)

        def fill(number: int) -> None:
            found[self._blocks[number]] = read_block(number)

        in_threads_if_several(fill, range(len(self._blocks)))
        return found

    def _at_fixed_points(self, fields: MuscleFields, blend: Blend, readout: Array) -> Callable[[int], Array]:
        field = fields.at_fixed_points(blend)
        of_points = _of_points(fields, blend, 0, readout)
        return lambda number: np.asarray(of_points @ field.along(fields.strands(blend, self._mixes[number])))

    def _along_fibres(self, fields: MuscleFields, blend: Blend, readout: Array) -> Callable[[int], Array]:
        if not self._keeps_all:
            self._sheets = {stage: sheets for stage, sheets in self._sheets.items() if stage in blend.stages}
        parts = [
            (self._sheets_of(fields, stage), _of_points(fields, blend, stage, weight * readout).astype(self._precision))
            for stage, weight in zip(blend.stages.tolist(), blend.field_weights, strict=True)
            if weight
        ]

        def read_block(number: int) -> Array:
            total, *others = (sheets[number].read(of_points) for sheets, of_points in parts)
            for other in others:
                total += other
            return total.transpose(1, 2, 0)

        return read_block

    def _sheets_of(self, fields: MuscleFields, stage: int) -> list[FieldSheet]:
        if stage not in self._sheets:
            # A single fibre is seldom read alone, so its stage stays unpacked for the next.
            field = fields.unpacked(stage) if self._count == 1 else fields.fields[stage].unpacked()
            self._sheets[stage] = in_threads_if_several(
                lambda mix: field.sheet(fields.strands(fields.stage(stage), mix), self._precision), self._mixes
            )
        return self._sheets[stage]


def _of_points(
    fields: MuscleFields, blend: Blend, stage: int, readout: Array
) -> Annotated[Array, "..., reading, point"]:
    """Return what reads a stage's points as `readout` reads evenly spaced places of the blend."""
    places = fields.warped(blend, stage, np.linspace(0, 1, readout.shape[1]))
    return readout @ lagrange_matrix(np.linspace(0, 1, fields.points), places.ravel(), _TAPS).reshape(*places.shape, -1)
