"""A scan as numbered and named labels, from an image or from closed surfaces."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from feemg.anatomy.segmentation import cropped
from feemg.anatomy.voxels import Voxels
from feemg.meshing.images import Image, is_image, read_image
from feemg.meshing.surface import closed_surface
from feemg.meshing.units import require_limb_size
from feemg.meshing.voxelising import voxelised
from feemg.scenario.conductor import Tag
from feemg.support.arrays import Array
from feemg.support.companions import SURFACE_SUFFIXES, surfaces_in
from feemg.support.errors import InputError, bad_value, suggest, warn

_MOST_LABELS = 200
_GAP_MM = 16.0  # narrower gaps lie within one limb


@dataclass(frozen=True)
class Label:
    tag: Tag  # its number in an image; or its file's name, or its segment's where numbers repeat
    name: str = ""

    def is_called(self, tag: Tag) -> bool:
        return str(tag).casefold() in (own.casefold() for own in (str(self.tag), self.name) if own)


@dataclass(frozen=True)
class Labelled:
    path: Path
    voxels: Voxels  # 0, or a label's place in the list, from 1
    labels: list[Label]
    overlap_mm3: float = 0.0

    def number(self, tag: Tag, key: str) -> int:
        return number_among(self.labels, tag, key, self.path)

    def listed(self, numbers: Collection[int]) -> str:
        return ", ".join(str(self.labels[number - 1].tag) for number in sorted(numbers))


def number_among(labels: Sequence[Label], tag: Tag, key: str, path: Path) -> int:
    for number, label in enumerate(labels, 1):
        if label.is_called(tag):
            return number
    names = [label.name for label in labels if label.name]
    has = ", ".join(
        f"{label.tag}" + f" ({label.name})" * (isinstance(label.tag, int) and bool(label.name)) for label in labels
    )
    remedy = suggest(tag, names) if isinstance(tag, str) and names else f"it has {has}"
    raise bad_value(key, tag, f"{path} has no such {'label' if is_image(path) else 'surface'}; {remedy}")


def read_labels(path: Path, unit: str, wanted: Sequence[tuple[str, Tag]] | None = None) -> Labelled:
    """Of surfaces, only those `wanted` are read; each comes with the key that names it."""
    if path.is_dir() or path.suffix.lower() in SURFACE_SUFFIXES:
        return _from_surfaces(path, unit, wanted)
    image = read_image(path, unit)
    found = _from_segments(path, image) if "Segment0_Name" in image.header else _from_numbers(path, image)
    require_limb_size(np.array(found.voxels.values.shape) * found.voxels.sizes_mm, image.unit, path)
    return found


def _from_surfaces(path: Path, unit: str, wanted: Sequence[tuple[str, Tag]] | None) -> Labelled:
    if not (files := surfaces_in(path) if path.is_dir() else [path]):
        images = [file.name for file in sorted(path.iterdir()) if is_image(file)]
        advice = f"; for an image, name its file: {', '.join(images)}" * bool(images)
        raise InputError(f"{path} holds no STL, PLY or OBJ surface{advice}")
    labels = [Label(file.name, file.stem) for file in files]
    chosen = sorted({number_among(labels, tag, key, path) - 1 for key, tag in wanted}) if wanted else range(len(files))
    surfaces = [closed_surface(files[k], unit, may_pinch=True) for k in chosen]
    require_limb_size(np.ptp(np.vstack([surface.bounds for surface in surfaces]), axis=0), unit, path)
    voxels, lost = voxelised(surfaces)
    counts = np.bincount(voxels.values.ravel(), minlength=len(surfaces) + 1)[1:]
    for k, count, share in zip(chosen, counts, lost, strict=True):
        if not count:
            raise InputError(
                f"{files[k]} is thinner than {voxels.sizes_mm[0]:.2g} mm, or another surface fills it; leave it out"
            )
        if share > 0.1 and not re.search("fat|skin", files[k].stem, re.IGNORECASE):
            warn(f"smaller surfaces overlap {100 * share:.0f} % of {files[k].name}, and take that part")
    overlap = float(np.sum(counts * lost / (1 - lost), where=lost <= 0.1)) * voxels.voxel_mm3
    return Labelled(path, cropped(voxels), [labels[k] for k in chosen], overlap)


def _whole_numbers(path: Path, values: Array) -> Array:
    if values.dtype.kind not in "iufb":
        raise InputError(f"{path} holds colours or complex numbers, not labels; give its segmentation")
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=0, neginf=0)
        if np.abs(values - np.round(values)).max() > 0.05 or np.abs(values).max() > 2**31 - 1:
            raise _intensities(path, "its values are not whole numbers")
        values = np.round(values).astype(np.int32)
    if not values.any():
        raise InputError(f"{path} holds no label: every voxel is 0")
    return values


def _intensities(path: Path, evidence: str) -> InputError:
    return InputError(f"{path} looks like an image of intensities, not of labels: {evidence}; give its segmentation")


def _from_numbers(path: Path, image: Image) -> Labelled:
    if (count := image.voxels.values.shape[3]) > 1:
        raise InputError(f"{path} holds {count} values a voxel, and labels have one; is it the fibre field?")
    values = _whole_numbers(path, image.voxels.values[..., 0])
    if len(numbers := np.unique(values[values != 0])) > _MOST_LABELS or np.sum(numbers < 0) > 1:
        raise _intensities(path, f"it holds {len(numbers):,} different values")
    if not len(numbers := numbers[numbers > 0]):
        raise InputError(f"{path} holds no label above 0")
    box = cropped(image.voxels.holding(values))
    stacks = (np.moveaxis(box.values, axis, 0) for axis in range(3))
    changes = np.sort([np.sum((own[1:] != own[:-1]) & (own[1:] > 0)) / np.sum(box.values > 0) for own in stacks])
    if changes[1] > 0.45 and len(numbers) > 12:
        raise _intensities(path, f"{100 * changes[1]:.0f} % of its voxels differ from their neighbour")
    places = np.where(box.values > 0, np.searchsorted(numbers, box.values) + 1, 0).astype(np.int16)
    return Labelled(path, box.holding(places), [Label(int(number)) for number in numbers])


def _from_segments(path: Path, image: Image) -> Labelled:
    """3D Slicer keeps segments that overlap in layers, whose numbers repeat. The smaller takes what they share."""
    header, layers = image.header, _whole_numbers(path, image.voxels.values)
    segments = []
    for k in range(sum(bool(re.fullmatch(r"Segment\d+_Name", name)) for name in header)):
        layer = int(header.get(f"Segment{k}_Layer", k if layers.shape[3] > 1 else 0))
        value = int(header.get(f"Segment{k}_LabelValue", 1 if layers.shape[3] > 1 else k + 1))
        if (mask := layers[..., layer] == value).any():
            segments.append((value, str(header[f"Segment{k}_Name"]), np.flatnonzero(mask)))
    if not segments:
        raise InputError(f"{path} holds no label: all its segments are empty")
    places = np.zeros(layers.shape[:3], dtype=np.int16)
    for k in np.argsort([-len(where) for _, _, where in segments], kind="stable"):
        places.flat[segments[k][2]] = k + 1
    repeats = len({value for value, _, _ in segments}) < len(segments)
    overlap = (sum(len(where) for _, _, where in segments) - np.count_nonzero(places)) * image.voxels.voxel_mm3
    labels = [Label(name if repeats else value, name) for value, name, _ in segments]
    return Labelled(path, cropped(image.voxels.holding(places)), labels, overlap)


def one_limb(found: Labelled, muscles: Collection[int]) -> Voxels:
    """The labels of the limb that holds these muscles; if they lie in two, a message that lists each one's."""
    coarse = found.voxels.thinned(3.0)
    limb = _limbs(coarse)
    counts = np.array(
        [np.bincount(coarse.values[limb == k], minlength=len(found.labels) + 1) for k in range(limb.max() + 1)]
    )
    holds = counts > 0.2 * counts.sum(axis=0)
    if len(counts) == 1:
        return found.voxels
    if len(used := np.flatnonzero(holds[:, list(muscles)].any(axis=1))) > 1:
        lists = [found.listed((np.flatnonzero(own[1:]) + 1).tolist()) for own in holds]
        remedy = (
            "crop it to one"
            if len(set(lists)) < len(lists)
            else f"keep one, as with --labels {lists[0].replace(' ', '')}"
        )
        each = " and ".join(f"[{own}]" for own in lists)
        raise InputError(f"{found.path} holds {len(lists)} limbs, with the labels {each}; {remedy}")
    index = [
        np.minimum(np.arange(size) * count // size, count - 1)
        for size, count in zip(found.voxels.values.shape, limb.shape, strict=True)
    ]
    return cropped(found.voxels.holding(np.where(limb[np.ix_(*index)] == used[:1].sum(), found.voxels.values, 0)))


def _limbs(labels: Voxels) -> Array:
    """For each voxel the nearest limb, from 0. Limbs are the thick parts of the whole once its gaps are closed."""
    margin = np.ceil(_GAP_MM / labels.sizes_mm).astype(int)
    padded, sizes = np.pad(labels.values, margin[:, None]), labels.sizes_mm
    closed = ndimage.binary_fill_holes(ndimage.distance_transform_edt(padded == 0, sizes) <= _GAP_MM / 2)
    depth = ndimage.distance_transform_edt(closed, sizes)
    cores = ndimage.label(depth > _GAP_MM / 2 + 0.7 * (depth.max() - _GAP_MM / 2))[0]
    volumes = np.bincount(cores.ravel())[1:]
    large = np.flatnonzero(volumes > 0.15 * volumes.max()) + 1
    if len(large) == 1:
        return np.zeros(labels.values.shape, dtype=int)
    nearest = ndimage.distance_transform_edt(~np.isin(cores, large), sizes, return_distances=False, return_indices=True)
    limb = np.searchsorted(large, cores[tuple(nearest)])[tuple(slice(own, -own) for own in margin)]
    places = [labels.places(np.argwhere((limb == k) & (labels.values > 0))) for k in range(2)]
    apart, along = places[1].mean(axis=0) - places[0].mean(axis=0), np.linalg.eigh(np.cov(places[0].T))[1][:, -1]
    sideways = float(np.linalg.norm(np.cross(apart, along)))
    radii = np.array(ndimage.maximum(depth, cores, large[:2])) - _GAP_MM / 2
    has_parts = all(len(np.unique(labels.values[limb == k])) > 2 for k in range(2))
    is_beside = sideways > max(0.5 * np.linalg.norm(apart), 0.85 * radii.sum()) and (
        has_parts or sideways > 65
    )  # not two bellies, or two lone muscles
    return np.asarray(limb * is_beside)
