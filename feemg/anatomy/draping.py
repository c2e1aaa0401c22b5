"""Lays electrodes on the curved skin of a swept body, or into its muscle."""

import numpy as np

from feemg.anatomy.channels import Layout
from feemg.anatomy.contacts import Contact, Needle, patch
from feemg.anatomy.fibres import SweptFibres
from feemg.anatomy.swept import SKIN, SweptBody
from feemg.scenario.conductor import Electrode
from feemg.support.arrays import Array, arc_length, gauss, unit_vectors
from feemg.support.errors import InputError, bad_value


def surface_contacts(body: SweptBody, layout: Layout, slide_mm: float, depth_mm: float) -> list[Contact]:
    electrode = layout.electrode
    centre = np.radians(electrode.angle_deg), _centre_z(body, electrode, slide_mm)
    angles, heights = _walk(body, electrode, *centre, layout.turned(layout.offsets_mm))
    if any(np.ptp(angles[np.abs(heights - z) < layout.spacing_mm / 2]) > 2 * np.pi - 1e-3 for z in heights):
        remedy = "the grid reaches round the limb onto itself; use fewer columns or a smaller spacing_mm"
        raise bad_value(f"electrodes.{electrode.name}.columns", electrode.columns, remedy)
    offsets, weights = patch(electrode, depth_mm)
    contacts = []
    for angle, z in zip(angles, heights, strict=True):
        spread = _walk(body, electrode, angle, z, layout.turned(offsets)) if len(weights) > 1 else ([angle], [z])
        contacts.append(Contact(body.place(SKIN, angle, z), body.place(SKIN, *spread), weights, angle))
    return contacts


def needle_contacts(body: SweptBody, relaxed: SweptBody, layout: Layout, slide_mm: float, axial: bool) -> list[Contact]:
    electrode = layout.electrode
    assert electrode.depth_mm is not None
    tilt, contacts = np.radians(electrode.tilt_deg), []
    for name, (along, across) in zip(layout.names, layout.turned(layout.offsets_mm), strict=True):
        depth, angle = electrode.depth_mm + along * np.sin(tilt), np.radians(electrode.angle_deg)
        relaxed_z = electrode.z_mm + along * np.cos(tilt)
        angle += across / max(float(relaxed.core_radius(np.array(angle), np.array(relaxed_z))) - depth, 1e-9)
        z = _centre_z(body, electrode, slide_mm) + along * np.cos(tilt)
        found = relaxed.address_under(depth, angle, relaxed_z) if depth >= 0.5 else None
        if found is None:
            remedy = f"contact {name} is not at least 0.5 mm inside a muscle, and short of its axis; change the depth"
            raise bad_value(f"electrodes.{electrode.name}.depth_mm", electrode.depth_mm, remedy)
        muscle, address = found
        length = body.muscles[muscle].length_mm
        if abs(z) > length / 2 - 2:
            remedy = f"contact {name} is not 2 mm inside the muscle's ends at {length:g} mm; move it, or set follow"
            raise bad_value(f"electrodes.{electrode.name}.z_mm", electrode.z_mm, remedy)
        fibres = body.muscles[muscle].fibres
        assert isinstance(fibres, SweptFibres)
        before, centre, after = fibres.points(address, z + np.array([-0.01, 0, 0.01]))
        axis = np.array([0.0, 0, 1]) if axial else unit_vectors(after - before)
        contacts.append(Contact(centre, centre[None], np.ones(1), angle, Needle(muscle, address, axis, depth)))
    return contacts


def _centre_z(body: SweptBody, electrode: Electrode, slide_mm: float) -> float:
    """In the muscle's frame, where a muscle that slides to +z sees the electrodes go to -z."""
    if not electrode.follow:
        return electrode.z_mm - slide_mm
    belly = body.muscles[0]
    on_belly = float(np.clip(electrode.z_mm, -belly.relaxed_length_mm / 2, belly.relaxed_length_mm / 2))
    return electrode.z_mm + on_belly * (belly.length_mm / belly.relaxed_length_mm - 1) - slide_mm


def _walk(body: SweptBody, electrode: Electrode, angle: float, z: float, offsets: Array) -> tuple[Array, Array]:
    """Angle and z after going along the skin's meridian, then round the limb, by each (along, across) in mm."""
    heights = np.union1d(np.linspace(-body.half_length_mm, body.half_length_mm, 1001), body.breaks_mm)
    meridian = arc_length(body.place(SKIN, angle, heights))
    along = np.interp(z, heights, meridian) + offsets[:, 0]
    if abs(z) > body.half_length_mm or along.min() < -1e-9 or along.max() > meridian[-1] + 1e-9:
        raise _off_the_limb(body, electrode, float(np.ptp(offsets[:, 0])))
    reached = np.interp(along, meridian, heights)
    shares, weights = gauss(6)
    turn = np.zeros(len(offsets))
    for _ in range(1 if body.is_revolved else 8):
        passed = angle + turn[:, None] * shares
        step = body.place(SKIN, passed + 1e-5, reached[:, None]) - body.place(SKIN, passed - 1e-5, reached[:, None])
        turn = offsets[:, 1] / (np.linalg.norm(step, axis=-1) @ weights / 2e-5)
    return angle + turn, reached


def _off_the_limb(body: SweptBody, electrode: Electrode, span_mm: float) -> InputError:
    remedy = (
        f"a contact is off the limb, which spans z = ±{body.half_length_mm:g} mm when the muscle is "
        f"{body.muscles[0].length_mm:g} mm long; move the electrode, "
        f"{f'shorten its {span_mm:.3g} mm, ' * bool(span_mm)}or raise anatomy.tendon_length_mm"
    )
    return bad_value(f"electrodes.{electrode.name}.z_mm", electrode.z_mm, remedy)
