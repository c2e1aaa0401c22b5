"""Lead fields in three dimensions: the finite-element solution itself, on the cells that hold a muscle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from feemg.anatomy.conductivity import point_source
from feemg.fields.packing import Packed
from feemg.fields.smoothers import spline_smoothed, whittaker_smoothed
from feemg.fields.stage_field import IN_THE_MESH_MM, PolynomialField, Strands
from feemg.geometry.voxels import Voxels
from feemg.io import hdf5
from feemg.scenario.conductor import Conductivity
from feemg.support.arrays import Array

INTERIOR_GRAIN_MM = 0.05
_IN_THE_VOXELS_MM = 0.6  # voxels round a muscle's corners off by about this much
_NEAREST_SHAFT_MM = 0.5  # a shaft may pass through another muscle, whose templates cannot follow it closer than this


@dataclass(frozen=True, eq=False)
class VolumeField(PolynomialField):
    kind = "volume"

    contacts_mm: Annotated[Array, "solved contact, xyz"]
    crosses_cells: bool  # whether the fibres run through a swept mesh at will
    interior: Voxels | None  # the depth in the muscle, if the cells do not follow its surface
    conductivity: Conductivity
    # The needles in other muscles, whose exact part is smooth here. A row is a contact, weight, point and axis.
    sources: Annotated[Array, "source, 8"]

    def unpacked(self) -> Self:
        assert isinstance(self.coefficients, Packed)
        return self.holding(self.coefficients.unpacked(self.mixing))

    @classmethod
    def blend(cls, fields: Sequence[Self], weights: Array) -> Self:
        sources = [field.sources * [1, weight, *[1] * 6] for field, weight in zip(fields, weights, strict=True)]
        return replace(super().blend(fields, weights), sources=np.vstack(sources))

    def along(self, strands: Strands) -> Array:
        paths = strands.paths_mm
        ohms = self.space.at(paths.reshape(-1, 3), self.values)[0].reshape(*paths.shape[:2], -1)
        if self.crosses_cells:
            ohms = whittaker_smoothed(ohms, paths, self.contacts_mm, strands.face_gaps_mm)
        elif self.space.cells.is_simplex:
            centres = self.contacts_mm if self.mixing is None else self.mixing.T @ self.contacts_mm
            ohms = spline_smoothed(ohms, paths, centres, int(self.space.powers.sum(axis=1).max()))
        return self._with_sources(ohms, paths)

    def at(self, points_mm: Array) -> Array:
        low, high = (bound(self.space.cells.points, axis=0) for bound in (np.min, np.max))
        is_near = np.all((points_mm > low - 1) & (points_mm < high + 1), axis=1)
        if self.interior:
            is_near &= INTERIOR_GRAIN_MM * self.interior.at(points_mm) > -_IN_THE_VOXELS_MM
        found = np.full((len(points_mm), self.values.shape[1]), np.nan)
        ohms, outside_mm = self.space.at(points_mm[is_near], self.values)
        ohms[outside_mm > IN_THE_MESH_MM] = np.nan
        found[is_near] = self._with_sources(ohms, points_mm[is_near])
        return found

    def _with_sources(self, ohms: Annotated[Array, "..., channel"], points_mm: Array) -> Array:
        for contact, weight, *place in self.sources:
            shares = np.eye(1, ohms.shape[-1], int(contact))[0] if self.mixing is None else self.mixing[int(contact)]
            for channel in np.flatnonzero(shares):
                exact = point_source(self.conductivity, points_mm - place[:3], np.array(place[3:]), _NEAREST_SHAFT_MM)
                ohms[..., channel] += weight * shares[channel] * exact
        return ohms

    def write(self, group: hdf5.Group) -> None:
        is_linked = "cells" in group
        super().write(group)
        group.attrs["crosses_cells"] = self.crosses_cells
        hdf5.put(group, "contacts_mm", self.contacts_mm, "mm", "contact, xyz")
        hdf5.put(group, "sources", self.sources, axes="source, contact and weight and point and axis")
        if self.interior and not is_linked:
            depth = hdf5.put_packed(group, "cells/interior", self.interior.values, axes="i, j, k")
            depth.attrs.update(origin_mm=self.interior.origin_mm, steps_mm=self.interior.steps_mm)

    @classmethod
    def read(cls, group: hdf5.Group, conductivity: Conductivity) -> Self:
        depth = group.get("cells/interior")
        return cls(
            cls.read_space(group),
            Packed.read(group),
            group["contacts_mm"][:],
            bool(group.attrs["crosses_cells"]),
            None if depth is None else Voxels(depth[:], depth.attrs["origin_mm"], depth.attrs["steps_mm"]),
            conductivity,
            group["sources"][:],
        )
