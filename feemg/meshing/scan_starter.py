"""A first scenario for a scanned limb."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from feemg.anatomy.draping import site_over
from feemg.anatomy.envelope import SPOKES
from feemg.anatomy.outlines import from_polar
from feemg.anatomy.parts import Part
from feemg.anatomy.scanned import Role, ScannedLimb
from feemg.anatomy.swept import SKIN
from feemg.anatomy.tissues import Tissue
from feemg.anatomy.voxels import Voxels
from feemg.meshing.images import is_image
from feemg.meshing.labels import Labelled, one_limb, read_labels
from feemg.meshing.muscle_names import is_named_bipennate, pennate_fibres, short_names, tissue_named
from feemg.meshing.scan import relaxed_scan
from feemg.meshing.starter import quoted, relative
from feemg.scenario.loading import load_scenario
from feemg.support.arrays import arc_length
from feemg.support.errors import InputError

_FAT_MM, _SKIN_MM = 5, 1
_FIBRES_PER_MM2 = 250
_FIBRES_A_UNIT = 2000


@dataclass(frozen=True)
class ScanStart:
    text: str
    table: dict[str, list[object]]  # every label that is kept
    assumed: Sequence[str]


def scan_scenario(path: Path, unit: str, kept: Sequence[str], field: Path | None, folder: Path) -> ScanStart:
    """For a file in `folder`. With `kept`, only those labels are used."""
    load_scenario({"anatomy": {"unit": unit}})
    found = read_labels(path, unit, [("--labels", tag) for tag in kept])
    numbers = list(dict.fromkeys(found.number(tag, "--labels") for tag in kept)) or list(
        range(1, len(found.labels) + 1)
    )
    roles = _roles(found, numbers)
    muscles = [number for number, role in roles.items() if role.tissue is Tissue.MUSCLE]
    if not muscles:
        raise InputError(f"by their names, none of {found.listed(numbers)} in {path} is a muscle")
    labels = one_limb(found, muscles)
    limb = ScannedLimb(labels, roles, _FAT_MM, _SKIN_MM)
    volumes = np.bincount(labels.values.ravel(), minlength=max(numbers) + 1) * labels.voxel_mm3 / 1000
    active = max(muscles, key=lambda number: _exposure_mm2(limb, limb.parts[number]) * np.cbrt(volumes[number]))

    head = _anatomy(found, roles, relative(path, folder), unit, relative(field, folder) if field else None)
    head += "".join(_muscle(found, limb, number, volumes[number], number == active) for number in muscles)
    data = tomllib.loads(head)
    data["anatomy"] |= {"file": path} | ({"fibre_field": field} if field else {})
    body, assumed = relaxed_scan(load_scenario(data))
    fibres, part = body.muscles[0].fibres, limb.parts[active]
    angle, z = site_over(body, part.name)
    girth = arc_length(body.place(SKIN, SPOKES, z))[-1]
    room = min(0.7 * np.ptp(part.bounds[:, 2]), 1.6 * (body.half_length_mm - abs(z)), girth)
    paths = fibres.paths(fibres.section.lattice(400), 9)
    under = body.place(SKIN, angle, z) * [0.8, 0.8, 1]
    middle = body.frame.to_world(paths[np.linalg.norm(paths - under, axis=-1).min(axis=1).argmin(), 4])
    count = int(np.clip(round(_FIBRES_PER_MM2 * fibres.section.area_mm2, -3), 1000, 1_500_000))
    tail = f"""
[[electrodes]]
name = "grid"
over = {quoted(part.name)}
rows = 13
columns = 5
spacing_mm = {int(np.clip(room / 12, 1, 8))}

[[fibres]]  # for `feemg sfap` and `feemg check --convergence`
name = "under-the-grid"
through_mm = {np.round(middle, 1).tolist()}

[pool]  # assumed: {_FIBRES_PER_MM2} fibres a mm² of the active muscle's physiological cross-section
units = {int(np.clip(round(count / _FIBRES_A_UNIT, -1), 100, 600))}
fibres = {count}
tendon_fibre_mm = {min(2, round(fibres.length_mm / 20, 1))}

[contraction]
time_s = [0, 1, 5]
drive_percent = [0, 30, 30]
"""
    table: dict[str, list[object]] = {
        "name": [role.name for role in roles.values()],
        "label": [found.labels[number - 1].tag for number in roles],
        "tissue": [role.tissue.name.lower() + " (active)" * (number == active) for number, role in roles.items()],
        "volume_cm3": [round(float(volumes[number]), 1) for number in roles],
    }
    return ScanStart(head + tail, table, assumed)


def _roles(found: Labelled, numbers: list[int]) -> dict[int, Role]:
    names = {number: found.labels[number - 1].name for number in numbers}
    tissues = {number: tissue_named(name) for number, name in names.items()}
    if Tissue.FAT not in tissues.values():
        tissues |= _wrappers(
            found.voxels.holding(np.where(np.isin(found.voxels.values, numbers), found.voxels.values, 0))
        )
    named = [number for number in numbers if names[number] and tissues[number] is Tissue.MUSCLE]
    if not is_image(found.path):
        names |= dict(zip(named, short_names([names[number] for number in named]), strict=True))
    taken = list(names.values())
    return {
        number: Role(
            name if name and taken.count(name) == 1 else f"{name or 'label'}-{found.labels[number - 1].tag}",
            tissues[number],
        )
        for number, name in names.items()
    }


def _wrappers(labels: Voxels) -> dict[int, Tissue]:
    """A lesser label that makes up nearly all the outside is fat, or skin if it is thin and wraps another such."""
    values, found = labels.values.copy(), []
    for _ in range(2):
        outside = np.bincount(values[(values > 0) & ndimage.binary_dilation(values == 0)], minlength=2)
        outer = int(outside.argmax())
        if outside[outer] < 0.7 * outside.sum() or np.sum(values == outer) > 0.6 * np.count_nonzero(values):
            break
        found.append((outer, np.sum(values == outer) / outside[outer] * labels.sizes_mm.min()))
        values[values == outer] = 0
    if len(found) == 2 and found[0][1] < 3:
        return {found[0][0]: Tissue.SKIN, found[1][0]: Tissue.FAT}
    return {number: Tissue.FAT for number, _ in found[:1]}


def _exposure_mm2(limb: ScannedLimb, muscle: Part) -> float:
    """How much of a grid over its belly can have the muscle as the first thing under the fat."""
    if not len(muscle.samples):
        return 0.0
    z, envelope = np.median(muscle.samples[:, 2]) + np.arange(-50, 50, 5)[:, None], limb.envelope
    radius = envelope.core(SPOKES, z)
    xy = envelope.centre(z) + from_polar(np.maximum(radius - 3, 0), SPOKES)
    points = np.column_stack([xy.reshape(-1, 2), np.repeat(z, len(SPOKES))])
    areas = np.sum(radius * (muscle.depth(points) > 0).reshape(radius.shape), axis=0) * 5 * SPOKES[1]
    width = min(int(70 / (radius.mean() * SPOKES[1])), len(SPOKES))
    return 1 + float(ndimage.uniform_filter1d(areas, width, mode="wrap").max() * width)


def _anatomy(found: Labelled, roles: dict[int, Role], path: str, unit: str, field: str | None) -> str:
    lines = [f"fibre_field = {field}" if field else '# fibre_field = "directions.nii.gz"  # or diffusion tensors', ""]
    lines.append("[anatomy.tissues]  # move here whatever is listed below and is no muscle: bone, fat, tendon")
    for tissue in (tissue for tissue in Tissue if tissue is not Tissue.MUSCLE):
        if tags := [quoted(found.labels[number - 1].tag) for number, role in roles.items() if role.tissue is tissue]:
            lines.append(f"{tissue.name.lower()} = [{', '.join(tags)}]")
    return f"""# A scanned limb. One muscle is active; the others conduct.
seed = 1

[anatomy]
shape = "scan"
file = {path}
unit = "{unit}"
fat_mm = {_FAT_MM}  # assumed: laid on where the scan has no fat
skin_mm = {_SKIN_MM}  # assumed
tendon_length_mm = 20  # how far the limb goes on past the scan's ends
""" + "\n".join([*lines, ""])


def _muscle(found: Labelled, limb: ScannedLimb, number: int, volume_cm3: float, is_active: bool) -> str:
    label, part = found.labels[number - 1], limb.parts[number]
    lines = [
        f"\n[[muscles]]  # {volume_cm3:.1f} cm³",
        f"name = {quoted(part.name)}",
        f"{'file' if found.path.is_dir() else 'label'} = {quoted(label.tag)}",
        f"active = {str(is_active).lower()}",
    ]
    if fibres := pennate_fibres(label.name):
        is_bipennate = is_named_bipennate(label.name)
        rise = _thickness_mm(limb, part) / (2 if is_bipennate else 1)
        angle = np.degrees(np.arcsin(np.clip(rise / abs(fibres[0]), 0.1, 0.57)))
        reason = f"assumed: for fibres of about {abs(fibres[0])} mm, {fibres[1]}, if +z runs up the limb"
        lines.append(f"pennation_deg = {np.copysign(angle, fibres[0]):.0f}  # {reason}")
        lines += ["bipennate = true"] * is_bipennate
    return "\n".join([*lines, ""])


def _thickness_mm(limb: ScannedLimb, muscle: Part) -> float:
    """The mean length of the lines that run through it towards the skin."""
    starts, steps = muscle.samples[:300], np.arange(-50, 50, 0.5)
    points = starts[:, None] + steps[:, None] * limb.envelope.outward(starts)[:, None]
    chords = 0.5 * np.sum(muscle.depth(points.reshape(-1, 3)).reshape(len(starts), len(steps)) > 0, axis=1)
    return float(np.median(chords)) if len(chords) else 0.0
