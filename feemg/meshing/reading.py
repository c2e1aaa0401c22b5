"""Reads a user's volume mesh as it is: .msh through Gmsh, which keeps overlapping groups, the rest through meshio."""

import io
import shutil
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from feemg.meshing.gmsh_model import gmsh_model, nodes_by_tag, reference_nodes
from feemg.meshing.mesh import geometry_element, node_order
from feemg.meshing.writing import VTK_NODES
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value, suggest
from feemg.support.files import existing_file
from feemg.support.limits import require_within

type Tag = int | str


@dataclass
class RawMesh:
    points: Array
    cells: Array  # tetrahedra, in Basix's node order
    volumes: dict[Tag, Array] = field(default_factory=dict)  # cell numbers, by tag and by name
    surfaces: dict[Tag, Array] = field(default_factory=dict)  # (triangle, vertex), likewise
    point_fields: dict[str, Array] = field(default_factory=dict)
    cell_fields: dict[str, Array] = field(default_factory=dict)


def read_raw(path: str, tag_field: str | None) -> RawMesh:
    file = existing_file(path)
    require_within("GB in a table or mesh file", file.stat().st_size / 1e9, f"coarsen {file}")
    with file.open("rb") as stream:
        is_gmsh = stream.read(11) == b"$MeshFormat"  # Gmsh would run anything else as a script
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), np.errstate(over="ignore"):
            return _through_gmsh(file) if is_gmsh else _through_meshio(file, tag_field)
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as failure:  # meshio ends the process when its readers refuse a file
        cause = "" if isinstance(failure, SystemExit) else f" ({failure})"
        raise InputError(
            f"{file} is truncated or not a mesh in the format of its name{cause}; export it again"
        ) from None


def _require_tetrahedra(file: Path, kinds: list[str], allowed: tuple[str, str]) -> None:
    if len(set(kinds)) != 1 or kinds[0] not in allowed:
        found = ", ".join(sorted(set(kinds))) or "none"
        raise InputError(
            f"{file}: the volume cells must all be tetrahedra of first, or all of second order; found: {found}"
        )


def _in_basix_order(cells: Array, given: Array) -> Array:
    return cells[:, node_order(geometry_element("tetrahedron", 1 if len(given) == 4 else 2).points, given)].astype(
        np.int64
    )


def _through_gmsh(file: Path) -> RawMesh:
    content = file.read_bytes()
    if b"np.float64(" in content:
        raise InputError(f'{file} holds "np.float64(", which meshio writes into ASCII Gmsh data; save it as binary')
    if b"$EndElements" not in content or not content.rstrip().rsplit(b"\n", 1)[-1].startswith(b"$End"):
        raise InputError(f"{file} is truncated; export it again")
    with gmsh_model() as gmsh, tempfile.TemporaryDirectory() as scratch:
        # A copy, since Gmsh also runs a script named like the file with .opt added.
        gmsh.merge(str(shutil.copyfile(file, Path(scratch) / "mesh.msh")))
        api = gmsh.model.mesh
        kinds = list(api.getElementTypes(3))
        _require_tetrahedra(file, [api.getElementProperties(k)[0] for k in kinds], ("Tetrahedron 4", "Tetrahedron 10"))
        tags, nodes = api.getElementsByType(kinds[0])
        raw = RawMesh(
            nodes_by_tag(gmsh), _in_basix_order(nodes.reshape(len(tags), -1), reference_nodes(gmsh, kinds[0]))
        )
        number = np.full(int(api.getMaxElementTag()) + 1, -1)
        number[tags] = np.arange(len(tags))
        for dimension, group in gmsh.model.getPhysicalGroups():
            parts = [api.getElements(dimension, e) for e in gmsh.model.getEntitiesForPhysicalGroup(dimension, group)]
            blocks = [(own[0], used[0].reshape(len(own[0]), -1)) for _, own, used in parts if len(own)]
            if dimension < 2 or not blocks:
                continue
            members = np.concatenate([number[own] if dimension == 3 else used[:, :3] for own, used in blocks])
            members = members.astype(np.int64)
            for tag in (int(group), gmsh.model.getPhysicalName(dimension, group) or int(group)):
                (raw.volumes if dimension == 3 else raw.surfaces)[tag] = members
        _read_views(gmsh, raw, number)
        return raw


def _read_views(gmsh: Any, raw: RawMesh, cell_number: Array) -> None:
    for view in gmsh.view.getTags():
        kind, owners, data, _, components = gmsh.view.getHomogeneousModelData(view, 0)
        if components == 3 and kind in ("NodeData", "ElementData"):
            on_points = kind == "NodeData"
            rows = owners.astype(int) if on_points else cell_number[owners]
            values = np.zeros((len(raw.points if on_points else raw.cells), 3))
            values[rows[rows >= 0]] = data.reshape(-1, 3)[rows >= 0]
            (raw.point_fields if on_points else raw.cell_fields)[gmsh.view.option.getString(view, "Name")] = values
        gmsh.view.remove(view)


def _through_meshio(file: Path, tag_field: str | None) -> RawMesh:
    read = meshio.read(file)
    solid = [k for k, block in enumerate(read.cells) if block.dim == 3]
    flat = [k for k, block in enumerate(read.cells) if block.type.startswith("triangle")]
    _require_tetrahedra(file, [read.cells[k].type for k in solid], ("tetra", "tetra10"))
    cells = _in_basix_order(np.vstack([read.cells[k].data for k in solid]), VTK_NODES[read.cells[solid[0]].type])
    triangles = np.vstack([np.empty((0, 3), dtype=int), *(read.cells[k].data[:, :3] for k in flat)])
    fields = {name: np.concatenate([blocks[k] for k in solid]) for name, blocks in read.cell_data.items()}
    raw = RawMesh(np.asarray(read.points, dtype=float), cells, point_fields=dict(read.point_data), cell_fields=fields)
    sets = {name: blocks for name, blocks in read.cell_sets.items() if not name.startswith("gmsh:")}
    chosen = _tag_field(file, fields, tag_field, optional=bool(sets))
    for groups, blocks, members in ((raw.volumes, solid, np.arange(len(cells))), (raw.surfaces, flat, triangles)):
        if chosen and blocks:
            tags = np.concatenate([np.ravel(read.cell_data[chosen][k]) for k in blocks]).astype(int)
            groups.update({int(tag): members[tags == tag] for tag in np.unique(tags)})
        starts = np.cumsum([0, *(len(read.cells[k]) for k in blocks)])
        for name, picked in sets.items():
            rows = [start + row for start, k in zip(starts, blocks, strict=False) for row in np.ravel(picked[k])]
            if rows:
                groups[name] = members[np.array(rows, dtype=int)]
    for name, value in read.field_data.items():
        groups = raw.volumes if np.ravel(value)[-1] == 3 else raw.surfaces
        if np.size(value) == 2 and int(np.ravel(value)[0]) in groups:
            groups[name] = groups[int(np.ravel(value)[0])]
    return raw


def _tag_field(file: Path, fields: dict[str, Array], asked: str | None, optional: bool) -> str | None:
    whole = [
        name for name, values in fields.items() if values.size == len(values) and np.all(values == np.round(values))
    ]
    if asked:
        if asked not in whole:
            raise bad_value(
                "anatomy.tag_field", asked, f"{file} has no such field of whole numbers; {suggest(asked, whole)}"
            )
        return asked
    if "gmsh:physical" in whole or len(whole) == 1:
        return "gmsh:physical" if "gmsh:physical" in whole else whole[0]
    if whole and not optional:
        raise InputError(
            f"{file} has several fields that could be tags; set anatomy.tag_field to one of {', '.join(whole)}"
        )
    return None
