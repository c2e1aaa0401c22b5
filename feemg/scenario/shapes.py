"""The kinds of body. This is the one place that knows their names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shape:
    """Keys are written as `section.key`, or as `section` for a whole list."""

    maker: str  # module.function, which turns a scenario into its postures
    needs: str = ""  # keys that must be given
    takes: str = ""  # optional keys; a shape that does not list one refuses it
    measures: str = ""  # keys that its file decides
    has_waist: bool = False  # whether the belly must be wider than its tendons
    has_file_a_stage: bool = False

    def accepts(self, key: str) -> bool:
        return key in self.needs.split() or key in self.takes.split()

    def measured(self, key: str) -> bool:
        return key in self.measures.split()


_SWEPT = "anatomy.slide_mm electrodes.depth_mm electrodes.follow"
_SIZES = "anatomy.length_mm anatomy.radius_mm anatomy.tendon_radius_mm"

SHAPES = {
    "fusiform": Shape("anatomy.revolved.fusiform", takes=_SWEPT, has_waist=True),
    "cylinder": Shape("anatomy.revolved.cylinder", takes=f"{_SWEPT} anatomy.bone_radius_mm"),
    "limb": Shape("anatomy.limb.limb", needs="muscles", takes=f"{_SWEPT} bones anatomy.fat_around_mm"),
    "surface": Shape("meshing.surface.sliced_muscle", needs="anatomy.file", takes=_SWEPT, measures=_SIZES),
    "mesh": Shape(
        "meshing.imported.own_meshes",
        needs="anatomy.file electrodes.at_mm",
        takes="anatomy.tag_field anatomy.fibre_field anatomy.origin anatomy.insertion anatomy.ends",
        measures=f"{_SIZES} anatomy.tendon_length_mm anatomy.fat_mm anatomy.skin_mm",
        has_file_a_stage=True,
    ),
}
