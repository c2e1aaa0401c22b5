"""The conductivity tensor at each quadrature point, also where a border between tissues runs through a cell."""

import numpy as np

from feemg.anatomy.body import Body
from feemg.anatomy.parts import directions_of, owners, tissues_of
from feemg.anatomy.tissues import Tissue, tensors
from feemg.conductors.fem.space import Space
from feemg.scenario.conductor import Conductivity
from feemg.support.arrays import Array, unit_vectors

_PROBES = (np.arange(13)[:, None] * [1, 3, 9] % 13 + 0.5) / 13  # a lattice whose 13 points differ along every axis
_CELLS_AT_ONCE = 400


def fibre_directions(space: Space, body: Body, conductivity: Conductivity) -> Array:
    """(cell, point, x), in three dimensions or in the half plane of r and z."""
    is_flat = space.dimension == 2
    if conductivity.tensor == "axial":
        return space.directions(np.array([0.0, 1]) if is_flat else body.frame.axes[2])
    if body.directions is None:
        return space.directions(None)
    points = np.insert(space.points, 1, 0, axis=-1) if is_flat else body.frame.to_own(space.points)
    found = body.directions(points.reshape(-1, 3)).reshape(points.shape)
    return np.asarray(found[..., ::2] if is_flat else found @ body.frame.axes)


def conductivities(space: Space, body: Body, conductivity: Conductivity) -> Array:
    """(cell, point, i, j) in S/mm."""
    sigma = tensors(conductivity, space.tissue, fibre_directions(space, body, conductivity))
    if space.mesh.is_immersed is not None:
        cells = np.flatnonzero(space.mesh.is_immersed[space.cells])
        for some in np.array_split(cells, 1 + len(cells) // _CELLS_AT_ONCE):
            nodes = body.frame.to_own(space.mesh.points[space.mesh.cells[space.cells[some]]])
            sigma[some] = body.frame.axes.T @ _looked_up(space, body, conductivity, nodes) @ body.frame.axes
    return sigma


def _at(body: Body, conductivity: Conductivity, points: Array) -> tuple[Array, Array]:
    """Tensors (..., i, j), and a number that changes wherever they jump."""
    flat = points.reshape(-1, 3)
    owner = owners(body.parts, flat)
    tissue = tissues_of(body.parts, owner, flat)
    fibred = np.where((tissue == Tissue.MUSCLE) & (conductivity.tensor == "fibre"), owner, -1)
    sigma = tensors(conductivity, tissue, directions_of(body.parts, fibred, flat)[:, None])
    return sigma.reshape(*points.shape, 3), (len(Tissue) * owner + tissue).reshape(points.shape[:-1])


def _looked_up(space: Space, body: Body, conductivity: Conductivity, nodes: Array) -> Array:
    """Each quadrature point stands for a box. One that a border cuts gets the tensor of a laminate."""
    element, (low, high) = space.mesh.element, space.boxes
    sigma, kind = _at(body, conductivity, element.tabulate(0, space.quadrature)[0, :, :, 0] @ nodes)
    corners, corner_of = np.unique(np.round(_corners(low, high), 9).reshape(-1, 3), axis=0, return_inverse=True)
    places = element.tabulate(0, corners)[0, :, :, 0] @ nodes
    around = owners(body.parts, places.reshape(-1, 3))
    around = (len(Tissue) * around + tissues_of(body.parts, around, places.reshape(-1, 3))).reshape(places.shape[:2])
    cell, point = np.nonzero(np.any(around[:, corner_of.reshape(len(low), 8)] != kind[..., None], axis=-1))
    if len(cell):
        shapes = element.tabulate(0, (low[:, None] + (high - low)[:, None] * _PROBES).reshape(-1, 3))[0, :, :, 0]
        probes = shapes.reshape(len(low), len(_PROBES), -1)[point] @ nodes[cell]
        layers, kinds = _at(body, conductivity, probes)
        sigma[cell, point] = laminate(layers, _normals(body, probes, kinds))
    return sigma


def _corners(low: Array, high: Array) -> Array:
    """(box, corner, xyz), kept just inside the cell, whose faces may lie on a border."""
    sides = np.indices((2, 2, 2)).reshape(3, -1).T
    return np.asarray(np.clip(low[:, None] + (high - low)[:, None] * sides, 0.01, 0.99))


def _normals(body: Body, probes: Array, kinds: Array) -> Array:
    """Of the border of the last part that each box meets; along z where only that part's end cuts it."""
    owner = (kinds - 1) // len(Tissue)
    normals = np.tile([0.0, 0, 1], (len(probes), 1))
    last = np.where(np.ptp(owner, axis=1) > 0, owner.max(axis=1), -1)
    for number in np.unique(last[last >= 0]):
        own = probes[last == number]
        depth = body.parts[number].depth(own.reshape(-1, 3)).reshape(own.shape[:2])
        slope = np.linalg.pinv(own - own.mean(axis=1, keepdims=True)) @ depth[..., None]
        normals[last == number] = unit_vectors(slope[..., 0] + [0, 0, 1e-12])
    return normals


def laminate(layers: Array, normals: Array) -> Array:
    """The tensor (box, i, j) of equally thick layers (box, layer, i, j): in series across them, in parallel along."""
    flux = np.einsum("blij,bj->bli", layers, normals)
    resistance = 1 / np.einsum("bli,bi->bl", flux, normals)
    along = np.mean(layers - resistance[..., None, None] * flux[..., :, None] * flux[..., None, :], axis=1)
    mean = np.mean(resistance[..., None] * flux, axis=1)
    return np.asarray(along + mean[:, :, None] * mean[:, None, :] / resistance.mean(axis=1)[:, None, None])
