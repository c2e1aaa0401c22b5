"""Reads NIfTI, NRRD and MetaImage files into one form: voxels in RAS millimetres."""

import itertools
import math
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from feemg.anatomy.voxels import Voxels
from feemg.meshing.units import MM_PER_UNIT
from feemg.support.arrays import Array
from feemg.support.errors import InputError, warn
from feemg.support.files import existing_file
from feemg.support.limits import require_within

_UNIT_NAMES = {"meter": "m", "meters": "m", "micron": "um", "microns": "um", "µm": "um", "unknown": "mm", "": "mm"}
_LPS = np.array([-1.0, -1, 1])
_META_TYPES = dict(
    zip(
        [
            "CHAR",
            "UCHAR",
            "SHORT",
            "USHORT",
            "INT",
            "UINT",
            "LONG",
            "ULONG",
            "LONG_LONG",
            "ULONG_LONG",
            "FLOAT",
            "DOUBLE",
        ],
        ["i1", "u1", "i2", "u2", "i4", "u4", "i4", "u4", "i8", "u8", "f4", "f8"],
        strict=True,
    )
)


@dataclass(frozen=True)
class Image:
    voxels: Voxels  # its values are (i, j, k, component)
    unit: str  # that the file states; mm if it states none
    vector_axes: Array  # rows: where the x, y and z of a vector in it point
    header: dict[str, Any] = field(default_factory=dict)


def is_image(path: Path) -> bool:
    return path.name.lower().endswith(tuple(_READERS))


def read_image(path: Path, unit: str) -> Image:
    """`unit`, unless it is mm, goes before the file's own. The voxels come in one order, whatever the file's."""
    file = existing_file(path)
    reader = next((reader for suffix, reader in _READERS.items() if file.name.lower().endswith(suffix)), None)
    if reader is None:
        raise InputError(f"{file}: give NIfTI (.nii, .nii.gz), NRRD (.nrrd, .nhdr) or MetaImage (.mha, .mhd)")
    image = reader(file)
    stated = _UNIT_NAMES.get(image.unit.lower(), image.unit.lower())
    if stated not in MM_PER_UNIT and unit == "mm":
        raise InputError(f'{file} has the unknown unit "{image.unit}"; set anatomy.unit')
    scale, voxels = MM_PER_UNIT[stated if unit == "mm" else unit], image.voxels
    if (
        not np.isfinite([voxels.origin_mm, *voxels.steps_mm]).all()
        or voxels.voxel_mm3 < 1e-3 * voxels.sizes_mm.prod()
        or not voxels.voxel_mm3
    ):
        raise InputError(f"{file}: its voxels have no size, or its axes lie in one plane; mend its header")
    upright = _upright(Voxels(voxels.values, scale * voxels.origin_mm, scale * voxels.steps_mm))
    return Image(upright, stated if unit == "mm" else unit, image.vector_axes, image.header)


def _upright(voxels: Voxels) -> Voxels:
    cosines = voxels.steps_mm / voxels.sizes_mm[:, None]
    order = list(max(itertools.permutations(range(3)), key=lambda own: np.abs(cosines[list(own)].diagonal()).sum()))
    values, steps, origin = voxels.values.transpose(*order, 3), voxels.steps_mm[order], voxels.origin_mm
    for axis in np.flatnonzero(steps.diagonal() < 0).tolist():
        origin = origin + (values.shape[axis] - 1) * steps[axis]
        values, steps[axis] = np.flip(values, axis), -steps[axis]
    return Voxels(values, origin, steps)


def _require_volume(file: Path, shape: Sequence[int], components: int = 1) -> None:
    if len(shape) < 3 or min(shape[:3]) < 2:
        raise InputError(f"{file} is a single slice, of {' x '.join(map(str, shape))} voxels; give a volume")
    count = math.prod(map(int, shape)) * components
    require_within("million values in an image", count / 1e6, f"crop {file} to the limb, or resample it")


def _truncated(file: Path) -> InputError:
    return InputError(f"{file} is truncated: it holds fewer voxels than its header says; copy or export it again")


def _nifti(file: Path) -> Image:
    import nibabel

    try:
        image: Any = nibabel.load(file, mmap=False)
        _require_volume(file, image.shape)
        values = np.asanyarray(image.dataobj)
    except InputError:
        raise
    except (
        EOFError,
        OSError,
        ValueError,
        zlib.error,
        nibabel.filebasedimages.ImageFileError,
        nibabel.spatialimages.HeaderDataError,
    ) as failure:
        if isinstance(failure, EOFError) or "Expected" in str(failure) or _ends_early(file):
            raise _truncated(file) from None
        raise InputError(f"{file} is damaged or not a NIfTI image ({failure})") from None
    header = image.header
    if "sform_code" not in header or not (header["sform_code"] or header["qform_code"]):
        warn(f"{file} does not say how it lies in the world, so left and right may be swapped")
    unit = header.get_xyzt_units()[0] if "xyzt_units" in header else "mm"
    voxels = Voxels(values.reshape(*values.shape[:3], -1), image.affine[:3, 3], image.affine[:3, :3].T)
    return Image(voxels, unit, np.eye(3))


def _ends_early(file: Path) -> bool:
    """Whether it begins as NIfTI or gzip does, and stops within the header or the stream."""
    with file.open("rb") as stream:
        start = stream.read(4096)
    if start.startswith(b"\x1f\x8b"):
        inflater = zlib.decompressobj(31)
        try:
            inflater.decompress(start)
        except zlib.error:
            return False
        return len(start) < 4096 and not inflater.eof
    return len(start) < 352 and (
        not start or 348 in (int.from_bytes(start[:4], "little"), int.from_bytes(start[:4], "big"))
    )


def _nrrd(file: Path) -> Image:
    import nrrd

    try:
        header = nrrd.read_header(str(file))
        _require_volume(file, sorted(header["sizes"], reverse=True))
        values, header = nrrd.read(str(file))
    except InputError:
        raise
    except (nrrd.NRRDError, OSError, ValueError, KeyError, EOFError, StopIteration, zlib.error) as failure:
        if re.search(r"Size of the data.*: \d+-\d+=\d|multiple of element size", str(failure)):
            raise _truncated(file) from None
        raise InputError(f"{file} is damaged or not an NRRD image ({failure})") from None
    if "space directions" in header:
        steps = np.array(header["space directions"], dtype=float)
    else:
        sizes = np.array(header.get("spacings", np.ones(values.ndim)), dtype=float)
        steps = np.where(
            np.isfinite(sizes)[:, None], np.eye(3)[np.cumsum(np.isfinite(sizes)) % 4 - 1] * sizes[:, None], np.nan
        )
    spatial = np.flatnonzero(np.isfinite(steps).all(axis=1))
    if len(spatial) != 3 or steps.shape[1] != 3:
        raise InputError(f"{file} has {len(spatial)} axes in space; give a volume")
    values = np.moveaxis(values, spatial.tolist(), [0, 1, 2])
    space = str(header.get("space", "RAS")).upper()
    letters = "".join(word[0] for word in space.split("-")) if "-" in space else space
    signs = (
        np.array([-1.0 if letter in "LPI" else 1 for letter in letters[:3]])
        if re.match("[RL][AP][SI]", letters)
        else np.ones(3)
    )
    voxels = Voxels(
        values.reshape(*values.shape[:3], -1), header.get("space origin", np.zeros(3)) * signs, steps[spatial] * signs
    )
    return Image(
        voxels, header.get("space units", ["mm"])[0], header.get("measurement frame", np.eye(3)) * signs, dict(header)
    )


def _metaimage(file: Path) -> Image:
    with file.open("rb") as stream:
        header: dict[str, str] = {}
        while "ElementDataFile" not in header and b"=" in (line := stream.readline(4096)):
            name, _, value = line.decode(errors="replace").partition("=")
            header[name.strip()] = value.strip()
        start = stream.tell()

    def numbers(default: Array | float, *names: str) -> Array:
        return next(
            (np.array(header[name].split(), dtype=float) for name in names if name in header), np.array(default)
        )

    def is_set(*names: str) -> bool:
        return any(header.get(name, "").lower() == "true" for name in names)

    try:
        shape, components = numbers(0.0, "DimSize").astype(int).tolist(), int(header.get("ElementNumberOfChannels", 1))
        kind = np.dtype(
            "><"[not is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB")] + _META_TYPES[header["ElementType"][4:]]
        )
        _require_volume(file, shape, components)
        steps = numbers(np.eye(3), "TransformMatrix", "Rotation", "Orientation").reshape(3, 3)
        steps = steps * numbers(np.ones(3), "ElementSpacing", "ElementSize")[:, None]
        origin, source = numbers(np.zeros(3), "Offset", "Position", "Origin").reshape(3), header["ElementDataFile"]
        data = (
            file.read_bytes()[start:] if source.upper() == "LOCAL" else existing_file(file.parent / source).read_bytes()
        )
        size = math.prod(shape) * components * kind.itemsize
        data = zlib.decompressobj().decompress(data, size) if is_set("CompressedData") else data[-size:]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, zlib.error) as failure:
        raise InputError(f"{file} is damaged or not a MetaImage of three dimensions ({failure})") from None
    if len(data) < size:
        raise _truncated(file)
    values = np.frombuffer(data, kind).reshape(*shape[::-1], components).transpose(2, 1, 0, 3)
    return Image(Voxels(values, origin * _LPS, steps * _LPS), "mm", np.diag(_LPS))


_READERS = {
    **dict.fromkeys((".nii", ".nii.gz", ".hdr", ".img"), _nifti),
    **dict.fromkeys((".nrrd", ".nhdr"), _nrrd),
    **dict.fromkeys((".mha", ".mhd"), _metaimage),
}
