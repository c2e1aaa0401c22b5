"""The library's HDF5 file."""

import json
from pathlib import Path

import h5py
import numpy as np
import shapely

from feemg.anatomy.channels import Channels
from feemg.anatomy.outlines import CrossSection
from feemg.library.factors import DOUBLES, Factors
from feemg.library.fields import MuscleFields, Needles
from feemg.library.library import Library
from feemg.library.templates import Templates
from feemg.scenario.loading import stored_scenario
from feemg.support import hdf5
from feemg.support.files import PathLike


def write_library(library: Library, path: Path) -> None:
    with hdf5.create(path, "library", library.scenario.to_toml()) as file:
        file.attrs.update(
            method=library.method,
            resolved_depth_mm=library.resolved_depth_mm,
            identity=json.dumps(library._identity),
            solves=json.dumps(library._solves),
        )
        library.channels.write(file)
        hdf5.put(file, "contacts_mm", library._contacts_mm, "mm", "stage, channel, xyz")
        for k, muscle in enumerate(library._muscles):
            _write_muscle(muscle, file.create_group(f"muscles/{k}"))


def _write_muscle(muscle: MuscleFields, group: hdf5.Group) -> None:
    templates = muscle.templates
    group.attrs.update(name=muscle.name, relaxed_length_mm=muscle.relaxed_length_mm, listed_stages=muscle.listed)
    group["section_wkt"] = shapely.to_wkt(templates.section.polygon, rounding_precision=-1)
    hdf5.put(group, "lengths_mm", muscle.lengths_mm, "mm", "stage")
    hdf5.put(group, "addresses_mm", templates.addresses, "mm", "template, xy")
    if templates.ring_sizes is not None:
        hdf5.put(group, "ring_sizes", templates.ring_sizes, axes="ring")
    hdf5.put(group, "stretch", templates.stretch, axes="xy")
    hdf5.put(group, "seams_mm", templates.seams_mm, "mm", "seam")
    for stage, factors in enumerate(muscle.factors):
        _write_factors(factors, group.create_group(f"lead_fields/{stage}"))
    hdf5.put(group, "paths_mm", muscle.paths_mm, "mm", "stage, template, point, xyz", fletcher32=True)
    hdf5.put(group, "between_percent", muscle.between_percent, "%", "interval, channel")
    hdf5.put(group, "anchors", muscle.anchors, axes="stage, channel")
    hdf5.put(group, "needles/channels", muscle.needles.channels, axes="needle")
    hdf5.put(group, "needles/addresses_mm", muscle.needles.addresses, "mm", "needle, xy")
    hdf5.put(group, "needles/axes", muscle.needles.axes, axes="stage, needle, xyz")


def _write_factors(factors: Factors, group: hdf5.Group) -> None:
    parts = {"patterns": factors.patterns}
    if factors.basis is not None:
        hdf5.put(group, "basis", factors.basis, axes="template, pattern", fletcher32=True)
        parts = {
            "patterns": factors.patterns[:DOUBLES],
            "minor_patterns": factors.patterns[DOUBLES:].astype(np.float32),
        }
    for name, part in parts.items():
        if len(part):
            chunks = min(8, len(part)), *part.shape[1:]
            hdf5.put(group, name, part, "ohm", "pattern, point, channel", fletcher32=True, chunks=chunks)


def _read_factors(fields: hdf5.Group) -> list[Factors]:
    if isinstance(fields, h5py.Dataset):  # format 1
        return [Factors(None, stage) for stage in fields[:]]
    stages = (fields[str(stage)] for stage in range(len(fields)))
    return [
        Factors(
            own["basis"][:] if "basis" in own else None,
            np.concatenate([own[name][:] for name in ("patterns", "minor_patterns") if name in own]),
        )
        for own in stages
    ]


def open_library(path: PathLike) -> Library:
    """Read a library, or the one in a run's folder, into memory."""
    with hdf5.opened(Path(path) / "library.h5" if Path(path).is_dir() else Path(path), "library") as file:
        return Library(
            stored_scenario(file.attrs["scenario"]),
            Channels.read(file),
            file.attrs["method"],
            float(file.attrs["resolved_depth_mm"]),
            file["contacts_mm"][:],
            [_read_muscle(file[f"muscles/{k}"]) for k in range(len(file["muscles"]))],
            json.loads(file.attrs["identity"]),
            json.loads(file.attrs["solves"]),
        )


def _read_muscle(group: hdf5.Group) -> MuscleFields:
    section = CrossSection(shapely.from_wkt(group["section_wkt"].asstr()[()]))
    optional = {name: group[name][:] for name in ("ring_sizes", "stretch", "seams_mm") if name in group}
    return MuscleFields(
        group.attrs["name"],
        float(group.attrs["relaxed_length_mm"]),
        group["lengths_mm"][:],
        Templates(section, group["addresses_mm"][:], **optional),
        group["paths_mm"][:],
        int(group.attrs.get("listed_stages", len(group["lengths_mm"]))),
        _read_factors(group["lead_fields"]),
        group["anchors"][:],
        Needles(*(group[f"needles/{name}"][:] for name in ("channels", "addresses_mm", "axes"))),
        group["between_percent"][:] if "between_percent" in group else None,
    )
