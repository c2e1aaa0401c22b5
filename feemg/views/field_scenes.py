"""PyVista scenes of fields: an electrode's lead field, and a fibre's travelling potential."""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
import shapely

from feemg.geometry.frames import Frame, facing, least_crossed
from feemg.io.tables.table import read_table
from feemg.library.library import Library
from feemg.library.reader import FibreReader
from feemg.library.templates import Templates
from feemg.support.arrays import Array, unit_vectors
from feemg.support.errors import InputError
from feemg.views.plotters import add_contacts, aim, caption, new_plotter

_BAR = {
    "color": "black",
    "position_x": 0.3,
    "position_y": 0.02,
    "width": 0.4,
    "height": 0.1,
    "fmt": "%.3g",
    "title_font_size": 18,
    "label_font_size": 16,
}


def _frame(paths: Array, contact: Array) -> Frame:
    """Returns a frame along the fibres or, where they are staggered, along the muscle that they make up."""
    along, middles = np.mean(paths[:, -1] - paths[:, 0], axis=0), paths[:, paths.shape[1] // 2]
    if np.ptp(middles @ along) > 0.5 * along @ along:
        offsets = middles[:, None] - middles[:: 1 + len(middles) // 300]
        farthest = offsets.reshape(-1, 3)[np.argsort(np.linalg.norm(offsets, axis=-1), axis=None)[-500:]]
        along = np.sign(farthest @ along) @ farthest
    return facing((paths.min(axis=(0, 1)) + paths.max(axis=(0, 1))) / 2, along, contact[None])


def _long_axis(grid: Any, roughly: Array) -> Array:
    surface = grid.extract_surface(algorithm="dataset_surface").triangulate()
    corners = surface.points[surface.regular_faces]
    axis = least_crossed(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    return axis if axis @ roughly > 0 else -axis


def _cuts(templates: Templates, paths: Array, contact: Array) -> list[Array]:
    """Returns rows of fibre addresses: through the muscle under the contact, and along a round muscle's far rim."""
    section = templates.section
    nearest = templates.addresses[np.linalg.norm(paths - contact, axis=-1).min(axis=1).argmin()]
    if templates.ring_sizes is None:
        heading = np.array([1.0, 0]) if templates.stretch[0] > 1.3 else unit_vectors(nearest)
        line = shapely.LineString([nearest - 1e3 * heading, nearest + 1e3 * heading]).intersection(section.polygon)
        pieces = (piece for piece in shapely.get_parts(line) if piece.length > 0.1)
        return [np.linspace(piece.coords[0], piece.coords[-1], 120) for piece in pieces]
    top, far = (float(np.arctan2(y, x)) for x, y in (nearest, templates.addresses[paths[..., 1].mean(axis=1).argmax()]))
    cut = [section.point(np.linspace(1, 0, 30), top), section.point(np.linspace(0, 1, 30)[1:], top + np.pi)]
    return [np.vstack(cut), section.point(1.0, top + np.sign(np.sin(far - top)) * np.linspace(0, np.pi, 40))]


def lead_field(library: Library, channel: str | None, length_mm: float | None, off_screen: bool) -> Any:
    """Draws a channel's lead field on the muscles, which are cut along their fibres under the contact."""
    number = len(library.channels) // 2 if channel is None else library.channels.index(channel)
    first = library.muscle_fields[0]
    length = float(first.lengths_mm[0] if length_mm is None else length_mm)
    blend = first.blend(length)
    contacts = np.tensordot(blend.weights, library.solved_contacts_mm[blend.stages], axes=1)
    frame, sheets = _frame(first.paths_mm[0], contacts[number]), []
    for muscle in library.muscle_fields:
        local = frame.to_local(muscle.paths_mm[blend.stages[0]])
        for addresses in _cuts(muscle.templates, local, frame.to_local(contacts[number])):
            mix = muscle.mix(addresses, 4)
            paths = muscle.strands(blend, mix).paths_mm
            ohms = FibreReader(mix, np.float64).read(muscle, blend, np.eye(muscle.points))[..., number]
            for needle in (needle for needle in muscle.needle_sites(blend) if needle.channel == number):
                exact = needle.ohms(library.scenario.conductivity, paths, paths)
                ohms += np.minimum(exact, np.quantile(exact, 0.998))  # or its peak would take all the colours
            sheet = pv.StructuredGrid(*np.moveaxis(frame.to_local(paths), -1, 0))
            sheet["ohms"] = ohms.ravel(order="F")
            sheets.append(sheet)
    plotter, whole = new_plotter(off_screen), pv.merge(sheets)
    plotter.add_mesh(whole, cmap="viridis", lighting=False, scalar_bar_args=_BAR | {"title": "Lead field (ohm)\n"})
    lines = whole.contour(14).translate((0, -length / 500, 0))  # towards the viewer, or the sheet hides parts
    plotter.add_mesh(lines, color="white", line_width=1, lighting=False)
    add_contacts(plotter, frame.to_local(contacts), length / 300)
    plotter.add_mesh(
        pv.Sphere(radius=length / 110, center=frame.to_local(contacts[number])), color="#D55E00", smooth_shading=True
    )
    caption(plotter, f"{library.channels.names[number]}, muscle length {length:g} mm")
    aim(plotter, (0.15, -1, 0.35), 1.35)
    return plotter


def travelling(source: Path, off_screen: bool) -> tuple[Any, Any, int]:
    """Draws what `feemg field` wrote on a cut through the fibre. Returns the plotter, `draw` and the frame count."""
    collection = next(iter(sorted(source.glob("*.pvd"))), source) if source.is_dir() else source
    if collection.suffix != ".pvd" or not collection.is_file():
        raise InputError(f"{source} is no result of `feemg field`; give its folder, or a .pvd file in it")
    path = read_table(collection.with_suffix("") / "path.csv").matrix(range(3))
    reader, plotter = pv.get_reader(collection), new_plotter(off_screen, (1000, 480))
    grid = reader.read()[0]
    frame = facing(np.array(grid.center), _long_axis(grid, path[-1] - path[0]), path[[len(path) // 2]])

    def cut(step: int) -> Any:
        reader.set_active_time_point(step)
        grid = reader.read()[0]
        grid.points = frame.to_local(grid.points)
        return grid.slice("y", origin=(0, 1e-3, 0))

    steps = reader.number_time_points
    limit = float(np.percentile(np.abs(cut(steps // 3)["potential_uv"]), 90)) or 1.0

    def draw(step: int) -> None:
        look = {
            "cmap": "RdBu_r",
            "clim": (-limit, limit),
            "lighting": False,
            "scalar_bar_args": _BAR | {"title": "Potential (uV)\n"},
        }
        plotter.add_mesh(cut(step), scalars="potential_uv", name="field", **look)
        caption(plotter, f"t = {1e3 * reader.time_values[step]:.1f} ms")

    draw(0)
    for tissue in np.unique(grid["tissue"]):
        part = cut(0).threshold((tissue, tissue), scalars="tissue")
        plotter.add_mesh(
            part.extract_feature_edges(manifold_edges=False, feature_edges=False).translate((0, -0.1, 0)), color="gray"
        )
    plotter.add_mesh(pv.lines_from_points(frame.to_local(path) * [1, 0, 1] - [0, 0.2, 0]), color="black", line_width=2)
    aim(plotter, (0, -1, 0), 1.1)
    return plotter, draw, steps
