"""Reads an image of fibre directions or of diffusion tensors."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feemg.anatomy.voxels import Voxels
from feemg.meshing.images import read_image
from feemg.support.arrays import Array, unit_vectors
from feemg.support.errors import InputError, bad_value

_ORDERS = {  # as QMRITools and MRtrix, FSL and NRRD, and NIfTI's own standard store them
    "xx yy zz xy xz yz": [[0, 3, 4], [3, 1, 5], [4, 5, 2]],
    "xx xy xz yy yz zz": [[0, 1, 2], [1, 3, 4], [2, 4, 5]],
    "xx xy yy xz yz zz": [[0, 1, 3], [1, 2, 4], [3, 4, 5]],
}


@dataclass(frozen=True)
class FibreField:
    directions: Voxels  # unit vectors in the world's frame, and zeros where there are none
    tensor_order: str  # empty for a field of vectors


def read_fibre_field(path: Path, unit: str, axes: str | None, bounds: Array) -> FibreField:
    """Only what lies near these corners (corner, xyz) is kept."""
    turn = _turn(axes) if axes else None
    image = read_image(path, unit)
    if (count := image.voxels.values.shape[3]) not in (3, 6, 7, 9):
        raise InputError(f"{path} holds {count} values a voxel; a fibre field has 3, or for a tensor 6 or 9")
    index, last = image.voxels.indices(bounds), np.array(image.voxels.values.shape[:3]) - 1
    low, high = (np.clip(own, 0, last).astype(int) for own in (index.min(axis=0) - 2, index.max(axis=0) + 3))
    near = image.voxels.part(tuple(map(slice, low, high + 1))).thinned(1.0)
    values, order = np.nan_to_num(near.values.astype(float), posinf=0, neginf=0), ""
    if count > 3:
        values, order = _principal(values[..., 1:] * (values[..., :1] > 0.5) if count == 7 else values)
    return FibreField(near.holding(unit_vectors(values @ (image.vector_axes if turn is None else turn))), order)


def _turn(axes: str) -> Array:
    words = re.findall(r"([-+]?)([xyz])", axes.lower())
    if sorted(letter for _, letter in words) != ["x", "y", "z"]:
        raise bad_value("anatomy.fibre_axes", axes, 'name x, y and z once each, with their signs, as in "-x -y z"')
    return np.array([np.eye(3)["xyz".index(letter)] * (-1 if sign == "-" else 1) for sign, letter in words])


def _principal(values: Array) -> tuple[Array, str]:
    """Each tensor's first eigenvector. Of the usual orders, the right one has the largest diagonal."""
    is_known = values.any(axis=-1)
    typical = np.median(values[is_known], axis=0) if is_known.any() else np.zeros(values.shape[-1])
    orders = _ORDERS if values.shape[-1] == 6 else {"of a 3 x 3 matrix": np.arange(9).reshape(3, 3).tolist()}
    order = max(
        orders,
        key=lambda name: (
            np.linalg.slogdet(typical[orders[name]] + 1e-30 * np.eye(3)).sign * np.trace(typical[orders[name]])
        ),
    )
    sizes, vectors = np.linalg.eigh(values[is_known][:, orders[order]])
    directions = np.zeros((*is_known.shape, 3))
    is_sound = (sizes[:, 0] > -1e-6 * sizes[:, 2]) & (sizes[:, 2] > 1.01 * sizes[:, 1])
    directions[is_known] = vectors[..., 2] * is_sound[:, None]
    return directions, order
