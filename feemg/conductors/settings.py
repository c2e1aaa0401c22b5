"""What each level of accuracy means to the solvers."""

from dataclasses import dataclass

from feemg.meshing.grading import Grading


@dataclass(frozen=True)
class Settings:
    swept: Grading
    immersed: Grading  # for a swept mesh that follows fat and skin alone
    swept_degree: int
    half_plane: Grading
    half_plane_degree: int
    tetrahedra_degree: int
    decades: float  # series are cut where their terms have fallen by this many powers of ten
    template_step: float  # of the distance to the nearest contact
    factor_tolerance: float  # of the low-rank form in which fields are kept
    between_percent: float  # further stages are solved where the error between two is estimated above this


SETTINGS = {
    "draft": Settings(
        Grading(1.2, 1.3, 1.2, 1.0, 0.3),
        Grading(1.2, 1.0, 1.0, 1.0, 0.2),
        2,
        Grading(1.5, 1, 1.5, 0.6, 0.3),
        3,
        2,
        2.0,
        0.5,
        1e-3,
        6.0,
    ),
    "standard": Settings(
        Grading(0.95, 1.05, 0.68, 0.4, 0.125),
        Grading(0.95, 1.05, 0.8, 0.4, 0.18),
        3,
        Grading(0.8, 1, 0.7, 0.06, 0.15),
        4,
        3,
        3.3,
        0.3,
        2e-4,
        1.5,
    ),
    "fine": Settings(
        Grading(1.25, 1.3, 0.76, 0.3, 0.2),
        Grading(1.25, 1.3, 0.8, 0.3, 0.2),
        4,
        Grading(0.8, 1, 0.6, 0.03, 0.15),
        5,
        4,
        4.3,
        0.22,
        5e-5,
        0.7,
    ),
}
