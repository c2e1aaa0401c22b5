"""The one door to Gmsh."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from feemg.support.arrays import Array
from feemg.support.errors import ComputeError
from feemg.support.interrupts import restore_signals

QUAD9 = 10


@contextmanager
def gmsh_model() -> Iterator[Any]:
    """The `gmsh` module with a fresh, silent model. A caller's own Gmsh session is left running."""
    try:
        import gmsh
    except (ImportError, OSError) as failure:
        raise ComputeError(
            f"Gmsh does not load ({failure}); on Debian or Ubuntu: "
            "sudo apt-get install libglu1-mesa libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from None
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        restore_signals()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.add("feemg")
    try:
        yield gmsh
    finally:
        gmsh.model.remove()
        if ours:
            gmsh.finalize()
            restore_signals()


def nodes_by_tag(gmsh: Any) -> Array:
    """(tag, xyz), so that element connectivity can index it directly."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    return points


def reference_nodes(gmsh: Any, element_type: int) -> Array:
    """Gmsh's node order, as coordinates in the unit cell."""
    _, dimension, _, _, coordinates, _ = gmsh.model.mesh.getElementProperties(element_type)
    nodes = coordinates.reshape(-1, dimension)
    return np.asarray((nodes + 1) / 2 if nodes.min() < 0 else nodes)


def compacted(points: Array, cells: Array) -> tuple[Array, Array]:
    """Without the points that no cell uses."""
    used, renumbered = np.unique(cells, return_inverse=True)
    return points[used], renumbered.reshape(cells.shape).astype(np.int64)
