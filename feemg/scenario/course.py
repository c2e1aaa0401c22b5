"""A contraction in its one piecewise linear form."""

from dataclasses import dataclass

from feemg.support.arrays import Array


@dataclass(frozen=True)
class Course:
    time_s: Array
    level_percent: Array
    is_force: bool
    length: Array | None  # None leaves it to the stages
    is_percent: bool = False  # whether the length is against the relaxed one, or in mm
    is_modelled: bool = False  # whether the length comes from a model, so that the user cannot know its range

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    def length_mm(self, relaxed_mm: float) -> Array | None:
        return self.length if self.length is None or not self.is_percent else self.length / 100 * relaxed_mm
