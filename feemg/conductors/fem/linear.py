"""Symmetric positive definite solves through PETSc, each with its residual checked."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feemg.conductors.fem.residuals import checked_residual
from feemg.conductors.ranks import Ranks
from feemg.support.arrays import Array
from feemg.support.errors import ComputeError
from feemg.support.memory import available_bytes


def factor_bytes(unknowns: int) -> float:
    """Nested dissection fills a 3-D factor as the power 4/3; the constant also covers the matrix's copies."""
    return float(220 * unknowns ** (4 / 3))


def fits_memory(unknowns: int, stages_at_once: int) -> bool:
    return bool(stages_at_once * factor_bytes(unknowns) < 0.7 * available_bytes())


class LinearSolver:
    """Keeps the ordering and symbolic factorisation for as long as the pattern of nonzeros stays."""

    def __init__(self, rows: sparse.csr_array, ranks: Ranks, iterative: bool) -> None:
        self._ranks, self._rows, self.iterative = ranks, rows, iterative
        self.worst_residual, self.iterations = 0.0, 0
        self._sizes = rows.shape[0], rows.shape[1]
        self._matrix = PETSc.Mat().createAIJ((self._sizes, self._sizes), csr=self._csr(), comm=ranks.comm)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = PETSc.KSP().create(ranks.comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.setOptionsPrefix("feemg_")
        settings = _MULTIGRID if iterative else _CHOLESKY
        options = PETSc.Options("feemg_")
        for name, value in settings.items():
            options[name] = value
        self._ksp.setFromOptions()
        self._set_up()
        for name in settings:
            del options[name]

    def _csr(self) -> tuple[Array, Array, Array]:
        starts, columns = (own.astype(PETSc.IntType, copy=False) for own in (self._rows.indptr, self._rows.indices))
        return starts, columns, self._rows.data

    def _set_up(self) -> None:
        try:
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()
        except PETSc.Error as failure:
            raise ComputeError(
                f'PETSc failed ({failure}); if memory ran out, set solver.linear = "iterative"'
            ) from None

    def update(self, rows: sparse.csr_array) -> None:
        self._rows, self.worst_residual = rows, 0.0
        self._matrix.setValuesCSR(*self._csr())
        self._matrix.assemble()
        self._ksp.setOperators(self._matrix)
        self._set_up()

    def solve(self, loads: Array) -> Array:
        """From this rank's rows of the loads (row, case) to the whole solution (unknown, case)."""
        right = PETSc.Mat().createDense((self._sizes, (PETSc.DECIDE, loads.shape[1])), comm=self._ranks.comm)
        right.setUp()
        right.getDenseArray()[:] = loads
        right.assemble()
        left = right.duplicate()
        self._ksp.matSolve(right, left)
        solution = np.ascontiguousarray(np.vstack(self._ranks.gathered(np.array(left.getDenseArray()))))
        self.iterations = max(self.iterations, self._ksp.getIterationNumber())
        right.destroy()
        left.destroy()
        self.worst_residual = max(
            self.worst_residual, checked_residual(self._rows @ solution - loads, loads, self._ranks)
        )
        return solution

    def close(self) -> None:
        self._ksp.destroy()
        self._matrix.destroy()


_CHOLESKY = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 5,  # METIS
    "mat_mumps_icntl_27": 96,  # right-hand sides a pass
    # Blocked fronts, with nothing dropped. Plain ones go through OpenBLAS's dgemmt, which takes twice as long.
    "mat_mumps_icntl_35": 3,
    "mat_mumps_cntl_7": 0,
}
_MULTIGRID = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-8,
    "ksp_norm_type": "unpreconditioned",
    "ksp_max_it": 3000,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.03,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
