"""The reader of a scan with a file for each structure: closed surfaces, or masks as TotalSegmentator writes them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from feemg.geometry.prepared import Prepared
from feemg.geometry.voxelisation import voxelised
from feemg.geometry.voxels import Voxels, cropped
from feemg.io.companions import content_of, image_suffix, stated_space, structures_in
from feemg.io.images.reader import read_image
from feemg.io.images.spaces import RAS, anatomical_axes
from feemg.io.labels.labelled import Label, Labelled, Wanted, from_masks, number_among
from feemg.io.labels.name_tables import renamed
from feemg.io.length_units import require_limb_size
from feemg.io.meshes.surfaces import closed_surface
from feemg.support.arrays import Array
from feemg.support.errors import InputError, warn

_NO_SURFACE = "holds no STL, PLY or OBJ surface"


def read_structures(path: Path, unit: str, wanted: Wanted, names: Path | None) -> Labelled:
    """Read a folder or a single surface. Only the files that are `wanted` are read, or else all."""
    if not (files := structures_in(path)):
        raise InputError(f"{path} {_NO_SURFACE}, and no mask in NIfTI, NRRD or MetaImage")
    stems = [file.name[: -len(image_suffix(file) or file.suffix)].removesuffix(".seg") for file in files]
    labels = renamed([Label(file.name, stem) for file, stem in zip(files, stems, strict=True)], names)
    if not image_suffix(files[0]):
        return _from_surfaces(path, _chosen(path, files, labels, wanted), unit)
    try:
        return _from_mask_files(path, _chosen(path, files, labels, wanted), unit, may_skip=not wanted)
    except InputError as failure:  # the folder may not have been meant as one of masks
        raise InputError(
            f"{path} {_NO_SURFACE}; for an image, name its file. As a folder of masks: {failure}"
        ) from None


def _chosen(path: Path, files: list[Path], labels: list[Label], wanted: Wanted) -> dict[Path, Label]:
    numbers = sorted({number_among(labels, tag, key, path) for key, tag in wanted}) or range(1, len(files) + 1)
    return {files[number - 1]: labels[number - 1] for number in numbers}


def _from_mask_files(folder: Path, labels: dict[Path, Label], unit: str, may_skip: bool) -> Labelled:
    masks, others, is_oriented = {}, [], True
    for file, label in labels.items():
        image = read_image(file, unit)
        mask = _as_mask(image.voxels)
        if mask and mask.values.any():
            masks[label] = cropped(mask)
            is_oriented &= image.is_oriented
        elif not may_skip:
            raise InputError(f"{file} {'is empty' if mask else 'is not a mask of one structure'}; leave it out")
        elif not mask:  # an empty one is usual: TotalSegmentator writes a file for every structure that it knows
            others.append(file.name)
    if not masks:
        raise InputError(f"there is more than one structure in {', '.join(others)}" if others else "all are empty")
    if others:
        warn(f"these images in {folder} are not masks of one structure, and were left out: {', '.join(others)}")
    found = from_masks(folder, list(masks), list(masks.values()))
    require_limb_size(np.array(found.voxels.values.shape) * found.voxels.sizes_mm, image.unit, folder)
    return replace(found, is_oriented=is_oriented, unit=image.unit)


def _as_mask(image: Voxels) -> Voxels | None:
    """Return the Boolean mask of an image that holds at most one positive value, and None for any other."""
    if image.values.shape[3] > 1 or image.values.dtype.kind not in "iufb":
        return None
    values = image.values[..., 0]
    inside = values[is_inside := values > 0]
    return image.holding(is_inside) if np.all(inside == inside[:1]) else None


def _from_surfaces(path: Path, labels: dict[Path, Label], unit: str) -> Labelled:
    spaces = _spaces(list(labels))

    def in_voxels() -> tuple[Voxels, Array]:
        surfaces = [_surface_in_ras(file, unit, spaces[file]) for file in labels]
        require_limb_size(np.ptp(np.vstack([surface.bounds for surface in surfaces]), axis=0), unit, path)
        return voxelised(surfaces)

    voxels, lost = Prepared(unit, [(content_of(str(file)), spaces[file]) for file in labels]).result(
        "voxels", in_voxels
    )
    counts = np.bincount(voxels.values.ravel(), minlength=len(labels) + 1)[1:]
    for file, count, share in zip(labels, counts, lost, strict=True):
        if not count:
            raise InputError(
                f"{file} is thinner than {voxels.sizes_mm[0]:.2g} mm, or another surface fills it; leave it out"
            )
        if share > 0.1 and not re.search("fat|skin", file.stem, re.IGNORECASE):
            warn(f"smaller surfaces overlap {100 * share:.0f} % of {file.name}, and take that part")
    overlap = float(np.sum(counts * lost / (1 - lost), where=lost <= 0.1)) * voxels.voxel_mm3
    turned = sorted(set(spaces.values()) - {"", "RAS"})
    assumed = [f"Surfaces in {space} were turned into RAS, the frame of all points and results." for space in turned]
    return Labelled(path, cropped(voxels), list(labels.values()), overlap, all(spaces.values()), unit, assumed)


def _spaces(files: list[Path]) -> dict[Path, str]:
    """Return each surface's space. One that states none takes that of the others, since editors drop the header."""
    spaces = {file: stated_space(file)[0] for file in files}
    stated = sorted(set(spaces.values()) - {""})
    silent = ", ".join(file.name for file, space in spaces.items() if not space)
    if silent and len(stated) > 1:
        raise InputError(
            f"the surfaces are in {' and '.join(stated)}, and {silent} does not say which; export it again"
        )
    if silent and stated:
        warn(f"no space is stated in {silent}; it was taken to be {stated[0]}, as in the other surfaces")
    return {file: space or "".join(stated) for file, space in spaces.items()}


def _surface_in_ras(file: Path, unit: str, space: str) -> Any:
    axes = anatomical_axes(space) if space else RAS
    if axes is None:
        raise InputError(f"{file} states the unknown SPACE={space}; export it in LPS or RAS")
    surface = closed_surface(file, unit, may_pinch=True)
    surface.vertices = surface.vertices @ axes
    return surface
