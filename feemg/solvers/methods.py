"""Which method serves which anatomy."""

from feemg.scenario.model import Scenario
from feemg.support.errors import bad_value

CLOSED_FORMS = ("infinite", "planar", "cylinder")


def choose_method(scenario: Scenario) -> str:
    method, anatomy = scenario.solver.method, scenario.anatomy
    is_revolved = anatomy.shape in ("fusiform", "cylinder")
    if method == "auto":
        return "revolved" if is_revolved else "3d"
    if method == "revolved" and not is_revolved:
        raise bad_value(
            "solver.method", method, f'the shape {anatomy.shape} is no body of revolution; use "3d" or "auto"'
        )
    if method in CLOSED_FORMS:
        needs = {
            'anatomy.shape = "cylinder"': anatomy.shape != "cylinder",
            "anatomy.tendon_length_mm = 0": anatomy.tendon_length_mm > 0,
            "anatomy.bone_radius_mm = 0": method != "cylinder" and anatomy.bone_radius_mm > 0,
            "anatomy.fat_mm = 0": method == "infinite" and anatomy.fat_mm > 0,
            "anatomy.skin_mm = 0": method == "infinite" and anatomy.skin_mm > 0,
            "no electrode with depth_mm": method != "infinite" and any(e.depth_mm for e in scenario.electrodes),
        }
        if unmet := [need for need, is_unmet in needs.items() if is_unmet]:
            remedy = f'it cannot represent this anatomy; it needs {", ".join(unmet)}. Change that, or use "auto"'
            raise bad_value("solver.method", method, remedy)
    return method
