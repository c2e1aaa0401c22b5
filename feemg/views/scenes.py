"""PyVista scenes of the anatomy. Each is turned so that the muscle lies along x with its electrodes on top."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyvista as pv

from feemg.anatomy.swept import SweptBody
from feemg.anatomy.tissues import Tissue
from feemg.building.plan import Plan, make_plan
from feemg.conductors.settings import SETTINGS
from feemg.scenario.model import Scenario
from feemg.support.arrays import Array, unit_vectors
from feemg.views.style import TISSUE_COLOURS

_CELL_TYPES = {
    "tetra": pv.CellType.TETRA,
    "tetra10": pv.CellType.QUADRATIC_TETRA,
    "hexahedron27": pv.CellType.TRIQUADRATIC_HEXAHEDRON,
}


@dataclass(frozen=True)
class Frame:
    origin: Array
    axes: Array

    @classmethod
    def of(cls, path: Array, landmarks: Array) -> "Frame":
        """`path` runs along the muscle, and the `landmarks` end up on top."""
        along, origin = unit_vectors(path[-1] - path[0]), (path[0] + path[-1]) / 2
        candidates = (
            np.array([landmarks.mean(axis=0), landmarks[0], origin + np.eye(3)[np.abs(along).argmin()]]) - origin
        )
        candidates -= np.outer(candidates @ along, along)
        up = unit_vectors(candidates[np.argmax(np.linalg.norm(candidates, axis=1) > 0.5)])
        return cls(origin, np.array([along, np.cross(up, along), up]))

    def __call__(self, points: Array) -> Array:
        return np.asarray((points - self.origin) @ self.axes.T)


def new_plotter(off_screen: bool, size: tuple[int, int] = (1400, 640)) -> Any:
    pv.vtk_verbosity("off")
    plotter = pv.Plotter(off_screen=off_screen or None, window_size=list(size))
    plotter.set_background("white")
    return plotter


def aim(plotter: Any, direction: tuple[float, float, float] = (0.3, -1, 0.55), margin: float = 1.2) -> None:
    """A parallel view that the scene fills."""
    plotter.enable_parallel_projection()
    plotter.view_vector(direction, viewup=(0, 0, 1))
    corners = np.array(np.meshgrid(*np.reshape(plotter.bounds, (3, 2)))).reshape(3, -1).T
    right = unit_vectors(np.cross([0, 0, 1], direction))
    width, height = np.ptp(corners @ right), np.ptp(corners @ unit_vectors(np.cross(direction, right)))
    plotter.camera.parallel_scale = margin / 2 * max(height, width * plotter.window_size[1] / plotter.window_size[0])


def caption(plotter: Any, words: str) -> None:
    plotter.add_text(words, position="upper_left", font_size=11, color="black", name="caption")


def add_contacts(plotter: Any, points: Array, radius: float, name: str = "contacts") -> None:
    spheres = pv.PolyData(points).glyph(geom=pv.Sphere(radius=radius), scale=False, orient=False)
    plotter.add_mesh(spheres, color="#0072B2", smooth_shading=True, name=name)


def drawing_plan(scenario: Scenario) -> Plan:
    return replace(make_plan(scenario, SETTINGS["draft"]), method="3d")


def frame_of(plan: Plan) -> Frame:
    paths = np.concatenate(
        [bundle.paths_mm[0, :, [0, -1]].mean(axis=1, keepdims=True) for bundle in plan.bundles], axis=1
    )
    path = paths.mean(axis=1)
    if isinstance(body := plan.bodies[0], SweptBody) and (body.is_revolved or body.is_straight):
        path[:, :2] = 0
    return Frame.of(path, plan.contacts_mm[0])


def add_body(plotter: Any, plan: Plan, stage: int, shift: float = 0.0, name: str = "body") -> list[str]:
    """The cover is cut in half to show the muscles, with fibres on them. Returns the tissues drawn."""
    from feemg.meshing.writing import vtk_cells

    mesh, frame, drawn = plan.mesh(stage), frame_of(plan), []
    kind, cells = vtk_cells(mesh)
    lift = np.array([0, 0, shift])
    for tissue in (tissue for tissue in Tissue if np.any(mesh.tissue == tissue)):
        label = tissue.name.lower()
        part = pv.UnstructuredGrid({_CELL_TYPES[kind]: cells[mesh.tissue == tissue]}, frame(mesh.points) + lift)
        if tissue in (Tissue.FAT, Tissue.SKIN, Tissue.PASSIVE):
            if tissue is Tissue.SKIN:
                plotter.add_mesh(
                    _outside(part), color=TISSUE_COLOURS[label], opacity=0.08, smooth_shading=True, name=f"{name} ghost"
                )
            part = part.clip("y", origin=(0, 1e-3, 0), invert=False)
        look = {"smooth_shading": True, "split_sharp_edges": True, "ambient": 0.25}
        plotter.add_mesh(_outside(part), color=TISSUE_COLOURS[label], name=f"{name} {label}", **look)
        drawn.append(label)
    size = float(np.ptp(frame(mesh.points)[:, 0]))
    for k, bundle in enumerate(plan.bundles):
        rim = bundle.templates.section.point(1.0, np.linspace(0, 2 * np.pi, 28, endpoint=False))
        index, weights = bundle.templates.stencil(rim, 4)
        paths = frame(np.einsum("ft,ftpx->fpx", weights, bundle.paths_mm[stage][index])) + lift
        lines = pv.merge([pv.lines_from_points(path) for path in paths])
        plotter.add_mesh(lines.tube(radius=size / 1300), color="#6B2F00", name=f"{name} fibres {k}")
    add_contacts(plotter, frame(plan.contacts_mm[stage]) + lift, size / 200, f"{name} contacts")
    return drawn


def _outside(grid: Any) -> Any:
    return grid.extract_surface(nonlinear_subdivision=2, algorithm="dataset_surface")


def _add_key(plotter: Any, tissues: list[str]) -> None:
    entries = [[label, TISSUE_COLOURS[label]] for label in tissues] + [["electrodes", "#0072B2"]]
    width, _ = plotter.window_size
    for k, (label, colour) in enumerate(entries):
        actor = plotter.add_text(
            f" {label} ", position=(int(width * (0.02 + 0.115 * k)), 12), font_size=10, color="black"
        )
        actor.prop.background_color, actor.prop.background_opacity = colour, 0.55


def anatomy(plan: Plan, off_screen: bool) -> Any:
    plotter = new_plotter(off_screen)
    _add_key(plotter, add_body(plotter, plan, 0))
    caption(plotter, f"Muscle length {plan.stages_mm[0]:g} mm")
    aim(plotter)
    return plotter


def stages(plan: Plan, off_screen: bool) -> Any:
    chosen = np.unique(np.linspace(0, plan.stage_count - 1, 8).round().astype(int))
    plotter = new_plotter(off_screen, (1200, 120 + 240 * len(chosen)))
    pitch = 1.3 * max(float(np.ptp(frame_of(plan)(plan.mesh(stage).points)[:, 2])) for stage in chosen)
    for row, stage in enumerate(chosen):
        tissues = add_body(plotter, plan, stage, -row * pitch, f"stage {stage}")
    places = [[plotter.bounds[0] - 0.6 * pitch, 0, -row * pitch] for row in range(len(chosen))]
    labels = [f"{plan.stages_mm[stage]:g} mm" for stage in chosen]
    plotter.add_mesh(pv.PolyData(np.array(places)), opacity=0)
    plotter.add_point_labels(
        places, labels, font_size=22, shape=None, show_points=False, always_visible=True, bold=False
    )
    _add_key(plotter, tissues)
    aim(plotter, (0.1, -1, 0.25), 1.12)
    return plotter


def shortening(plan: Plan, off_screen: bool) -> tuple[Any, Any, int]:
    """The plotter, a function that draws a frame, and the number of frames."""
    plotter, order = new_plotter(off_screen, (1000, 480)), np.argsort(plan.stages_mm)[::-1]

    def draw(frame: int) -> list[str]:
        caption(plotter, f"Muscle length {plan.stages_mm[order[frame]]:.0f} mm")
        return add_body(plotter, plan, order[frame])

    _add_key(plotter, draw(0))
    aim(plotter, margin=1.3)
    return plotter, draw, len(order)
