"""A user's mesh as a body: its muscle's ends and axis, its skin, and electrodes draped over it."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely.affinity
import trimesh
from scipy.spatial import KDTree

from feemg.anatomy.body import Body, Postures
from feemg.anatomy.channels import Layout
from feemg.anatomy.contacts import Contact, patch
from feemg.anatomy.frames import Frame
from feemg.anatomy.outlines import CrossSection
from feemg.anatomy.tissues import Tissue
from feemg.meshing.gmsh_model import compacted
from feemg.meshing.mesh import Mesh, node_order
from feemg.meshing.reading import RawMesh, Tag, read_raw
from feemg.meshing.slicing import outlines_at, place
from feemg.meshing.tagged import components, group, tagged_mesh
from feemg.scenario.conductor import Anatomy
from feemg.scenario.model import Scenario
from feemg.support.arrays import Array, unit_vectors
from feemg.support.errors import InputError, bad_value, suggest

FARTHEST_FROM_SKIN_MM = 10.0


class Surface:
    """Some facets of a mesh as flat triangles, four to a curved facet."""

    def __init__(self, mesh: Mesh, cell: Array, facet: Array) -> None:
        corners = np.array([[np.flatnonzero(mesh.cells[0] == v)[0] for v in face] for face in mesh.facets[0]])
        reference = mesh.element.points[corners]
        nodes = np.concatenate([reference, (reference + np.roll(reference, -1, axis=1)) / 2], axis=1)
        local = node_order(nodes.reshape(-1, 3), mesh.element.points).reshape(4, 6)
        split = [[0, 1, 2]] if mesh.degree == 1 else [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
        self.faces = np.take_along_axis(mesh.cells[cell], local[facet], axis=1)[:, split].reshape(-1, 3)
        self.triangles = mesh.points[self.faces]
        self.centres = self.triangles.mean(axis=1)
        areas = np.cross(*np.moveaxis(self.triangles[:, 1:] - self.triangles[:, :1], 1, 0)) / 2
        inner = np.repeat(mesh.points[mesh.cells[cell, :4]].mean(axis=1), len(split), axis=0)
        outward = np.sum((areas * (self.centres - inner)).reshape(len(cell), -1), axis=1)
        self.areas = areas * np.repeat(np.sign(outward), len(split))[:, None]

    @property
    def centre(self) -> Array:
        return np.asarray(np.average(self.centres, axis=0, weights=np.linalg.norm(self.areas, axis=1)))

    @cached_property
    def _tree(self) -> Any:
        return KDTree(self.centres)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The nearest points on it, and the outward normals there."""
        near = self._tree.query(points, min(24, len(self.centres)))[1].reshape(len(points), -1)
        feet = trimesh.triangles.closest_point(self.triangles[near.ravel()], np.repeat(points, near.shape[1], axis=0))
        feet = feet.reshape(*near.shape, 3)
        best = np.arange(len(points)), np.linalg.norm(feet - points[:, None], axis=-1).argmin(axis=1)
        return feet[best], unit_vectors(self.areas[near[best]])


class ImportedBody(Body):
    """One stage of a user's mesh, in the file's own frame, in mm."""

    def __init__(self, anatomy: Anatomy, stage: int) -> None:
        assert anatomy.file is not None
        self.file = Path(anatomy.file[stage])
        raw = read_raw(anatomy.file[stage], anatomy.tag_field)
        mesh = tagged_mesh(raw, anatomy, self.file)
        is_muscle = mesh.tissue == Tissue.MUSCLE
        border = is_muscle[:, None] & ((mesh.neighbours < 0) | ~is_muscle[mesh.neighbours])
        self.attachments = _attachments(mesh, raw, border, anatomy, self.file)
        origin, insertion = (Surface(mesh, *np.nonzero(mask)).centre for mask in self.attachments)
        self.length_mm = float(np.linalg.norm(insertion - origin))
        self.stage_mm = anatomy.stages_mm[stage] if anatomy.stages_mm else round(self.length_mm, 1)
        self.axis = unit_vectors(insertion - origin)
        self.skin, self.epimysium = Surface(mesh, *mesh.exterior), Surface(mesh, *np.nonzero(border))
        self.fibre_field = _fibre_field(raw, anatomy.fibre_field, is_muscle, self.file)
        self._cut(mesh, (origin + insertion) / 2)
        ends = self._ends(mesh, raw, anatomy)
        points, cells = compacted(mesh.points, mesh.cells)
        self.mesh = replace(mesh, points=points, cells=cells, ends=ends)

    def _cut(self, mesh: Mesh, middle: Array) -> None:
        """The muscle's cross-section half-way along, whose centroid is the frame's origin."""
        frame = Frame.along(middle, self.axis)
        found = outlines_at(frame.to_own(mesh.points), self.epimysium.faces, 1e-6)
        if not found or found[0].area < 0.95 * sum(polygon.area for polygon in found):
            raise InputError(
                f"{self.file}: half-way along, near {place(middle)}, the muscle is in {len(found)} pieces; "
                "tag one belly as muscle and the others as passive"
            )
        centroid = np.array(found[0].centroid.coords[0])
        self.frame = Frame(middle + centroid @ frame.axes[:2], frame.axes)
        self.section = CrossSection(shapely.affinity.translate(found[0], *-centroid))

    def _ends(self, mesh: Mesh, raw: RawMesh, anatomy: Anatomy) -> Array:
        faces = mesh.facets[mesh.exterior]
        if anatomy.ends:
            ends = np.any([_on_surface(faces, raw, tag, "anatomy.ends") for tag in anatomy.ends], axis=0)
        else:
            height = mesh.points[faces].mean(axis=1) @ self.axis
            facing = unit_vectors(self.skin.areas.reshape(len(faces), -1, 3).sum(axis=1)) @ self.axis
            margin = 0.05 * np.ptp(height)
            ends = ((height < height.min() + margin) & (facing < -0.8)) | (
                (height > height.max() - margin) & (facing > 0.8)
            )
        if not ends.any():
            raise InputError(
                f"{self.file}: no outer end faces were found; set anatomy.ends to the tags of outer surfaces"
            )
        return np.asarray(ends)

    def centre_of(self, layout: Layout) -> Array:
        wanted = np.array([layout.electrode.at_mm])
        centre = self.skin.nearest(wanted)[0]
        if (gap := np.linalg.norm(centre - wanted)) > FARTHEST_FROM_SKIN_MM:
            remedy = (
                f"it is {gap:.3g} mm from the skin of {self.file}; the nearest point on the skin is {place(centre[0])}"
            )
            raise bad_value(f"electrodes.{layout.electrode.name}.at_mm", layout.electrode.at_mm, remedy)
        return centre

    def contacts(self, layout: Layout, depth_mm: float) -> list[Contact]:
        start = np.repeat(self.centre_of(layout), len(layout.names), axis=0)
        centres = self._walk(layout, start, layout.turned(layout.offsets_mm))
        offsets, weights = patch(layout.electrode, depth_mm)
        points = self._walk(
            layout, np.repeat(centres, len(weights), 0), np.tile(layout.turned(offsets), (len(centres), 1))
        )
        return [Contact(c, own, weights) for c, own in zip(centres, points.reshape(len(centres), -1, 3), strict=True)]

    def _walk(self, layout: Layout, points: Array, offsets: Array) -> Array:
        """Go over the skin in short steps: along the muscle's axis, then round it."""
        for distance, is_along in zip(offsets.T, (True, False), strict=True):
            steps = int(np.ceil(np.abs(distance).max()))
            for _ in range(steps):
                normal = self.skin.nearest(points)[1]
                if np.abs(normal @ self.axis).max() > 0.95:
                    remedy = "a contact is off the limb, over its end; move the electrode or shrink it"
                    raise bad_value(f"electrodes.{layout.electrode.name}.at_mm", layout.electrode.at_mm, remedy)
                across = unit_vectors(np.cross(self.axis, normal))
                heading = np.cross(normal, across) if is_along else across
                points = self.skin.nearest(points + heading * distance[:, None] / steps)[0]
        return points


def own_meshes(scenario: Scenario) -> Postures:
    bodies = [ImportedBody(scenario.anatomy, stage) for stage in range(len(scenario.anatomy.file or ()))]
    lengths = [body.stage_mm for body in bodies]
    if len(set(lengths)) < len(bodies):
        raise InputError(f"two of the meshes in anatomy.file hold muscles of one length ({lengths} mm); drop one")
    return Postures(bodies, bodies[0])


def _on_surface(faces: Array, raw: RawMesh, tag: Tag, key: str) -> Array:
    if (triangles := group(raw.surfaces, tag)) is None:
        raise bad_value(
            key, tag, f"the mesh has no such surface tag; it has: {', '.join(map(str, raw.surfaces)) or 'none'}"
        )
    known = set(map(tuple, np.sort(triangles, axis=1).tolist()))
    return np.array([tuple(face) in known for face in np.sort(faces, axis=1).tolist()])


def _attachments(mesh: Mesh, raw: RawMesh, border: Array, anatomy: Anatomy, file: Path) -> list[Array]:
    """Masks (cell, facet) of where the muscle's fibres begin and end."""
    masks = [np.zeros_like(border), np.zeros_like(border)]
    beyond, faces = mesh.neighbours[border], mesh.facets[border]
    if anatomy.origin is not None and anatomy.insertion is not None:
        for mask, name, tag in zip(masks, ("origin", "insertion"), (anatomy.origin, anatomy.insertion), strict=True):
            tendon = group(raw.volumes, tag) if group(raw.surfaces, tag) is None else None
            mask[border] = (
                _on_surface(faces, raw, tag, f"anatomy.{name}") if tendon is None else np.isin(beyond, tendon)
            )
            if not mask.any() or (masks[0] & masks[1]).any():
                raise bad_value(f"anatomy.{name}", tag, "it must touch the muscle, and at one end only")
        return masks
    joint = (beyond >= 0) & (mesh.tissue[beyond] == Tissue.TENDON)
    part = components(len(mesh.points), faces[joint].ravel(), np.repeat(faces[joint, 0], 3))[1][faces[:, 0]]
    found = np.unique(part[joint])
    if len(found) != 2 or anatomy.origin is not None or anatomy.insertion is not None:
        raise InputError(
            f"{file}: the muscle meets tendon in {len(found)} places; set both anatomy.origin and anatomy.insertion "
            "to the tags of the surfaces where its fibres begin and end"
        )
    for mask, label in zip(masks, found, strict=True):
        mask[border] = joint & (part == label)
    span = np.diff([mesh.points[mesh.facets[mask]].mean(axis=(0, 1)) for mask in masks], axis=0)[0]
    return masks if span[np.abs(span).argmax()] > 0 else masks[::-1]


def _fibre_field(raw: RawMesh, name: str | None, is_muscle: Array, file: Path) -> Array | None:
    """(muscle's cell, node, xyz)"""
    if name is None:
        return None
    vectors = {key: values for key, values in (raw.cell_fields | raw.point_fields).items() if values.shape[1:] == (3,)}
    if name not in vectors:
        raise bad_value("anatomy.fibre_field", name, f"{file} has no such vector field; {suggest(name, vectors)}")
    values = vectors[name][raw.cells] if name in raw.point_fields else vectors[name][:, None]
    values = np.broadcast_to(values, (*raw.cells.shape, 3))[is_muscle]
    if not np.all(np.linalg.norm(values, axis=-1).max(axis=1) > 0):
        raise bad_value("anatomy.fibre_field", name, "it is zero or not finite in some muscle cells; fill it there")
    return unit_vectors(values.astype(float))
