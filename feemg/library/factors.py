"""One stage's lead fields as a product of two small factors, since neighbouring templates' fields are much alike."""

from dataclasses import dataclass

import numpy as np

from feemg.support.arrays import Array
from feemg.support.compiled import kernel

DOUBLES = 24  # the first patterns hold what all templates share, and need double precision
_BLOCK = 40
_SKETCH = 1500
_SKETCH_LOSS = 0.85  # a remainder looks about this much smaller in the sketch that the basis was fitted to
_SLOPE = 0.3
_PROBE_MM = 2.5  # the closest spacing of contacts that is judged
_MOST_PLAIN_DOUBLES = 5_000_000


@dataclass(frozen=True)
class Factors:
    """The field of a template is its row of `basis` times `patterns`. Without a basis, the patterns are the fields."""

    basis: Array | None  # (template, pattern)
    patterns: Array  # (pattern, point, channel), in ohms

    def shares(self, mix: Array) -> Array:
        """(fibre, pattern) for fibres that are these sums (fibre, template) of templates."""
        return mix if self.basis is None else np.asarray(mix @ self.basis)

    def expanded(self) -> Array:
        """(template, point, channel)"""
        return self.patterns if self.basis is None else np.tensordot(self.basis, self.patterns, axes=1)


def factored(ohms: Array, step_mm: float, tolerance: float) -> Factors:
    """From fields (template, point, channel) whose points lie `step_mm` apart.

    A double differential of close contacts is a small remainder of the fields, much like their third difference along
    the fibre. Each template keeps that within `tolerance`.
    """
    count = ohms.shape[1]
    stride = int(np.clip(round(_PROBE_MM / step_mm), 1, count // 12))
    third, emphasis = _emphasis(count, stride)
    judged = (emphasis @ ohms).reshape(len(ohms), -1)
    fine = np.sqrt(stride) * np.linalg.norm(third[::stride] @ ohms, axis=(1, 2))
    size = fine + 1e-5 * np.sqrt(np.einsum("ij,ij->i", judged, judged)) + 1e-300
    # A factor pays only while it is smaller than the fields in single precision.
    most = int(0.5 * ohms.size / (2 * len(ohms) + ohms[0].size))
    basis = _column_space(_folded(judged) / size[:, None], _SKETCH_LOSS * tolerance, most)
    if basis is None:
        return Factors(None, ohms.astype(np.float64 if ohms.size < _MOST_PLAIN_DOUBLES else np.float32))
    level = ohms.mean(axis=1, keepdims=True)  # no potential depends on it, but a lead field is not whole without
    basis = _with(basis, level[:, 0] / size[:, None], 100 * tolerance)
    patterns = np.tensordot(basis.T / size, ohms, axes=1)
    patterns[DOUBLES:] = patterns[DOUBLES:].astype(np.float32)
    return Factors(basis * size[:, None], patterns)


def _emphasis(count: int, stride: int) -> tuple[Array, Array]:
    """Matrices that give a field's third differences, and those together with its slopes, which a fibre's ends read."""
    third = np.eye(count)
    for _ in range(3):
        third = third[stride:] - third[:-stride]
    slope = _SLOPE * stride * np.diff(np.eye(count), axis=0)
    return third, np.linalg.qr(np.vstack([third, slope]), mode="r")


def _folded(rows: Array) -> Array:
    """A count sketch: columns summed at random into fewer, which keeps the lengths of all sums of rows."""
    count, random = rows.shape[1], np.random.default_rng(0)
    if count < 2 * _SKETCH:
        return rows
    bins = random.permutation(count) % _SKETCH
    return _binned(rows, bins, np.where(random.random(count) < 0.5, -1.0, 1.0))


@kernel
def _binned(rows: Array, bins: Array, signs: Array) -> Array:
    sums = np.zeros((len(rows), _SKETCH))
    for row in range(len(rows)):
        for column in range(len(bins)):
            sums[row, bins[column]] += signs[column] * rows[row, column]
    return sums


def _column_space(rows: Array, tolerance: float, most: int) -> Array | None:
    """Orthonormal columns that leave no row a larger remainder than `tolerance`, by order of importance."""
    random, basis, parts = np.random.default_rng(0), np.empty((len(rows), 0)), []
    while np.einsum("ij,ij->i", rows, rows).max() > tolerance**2:
        if basis.shape[1] > most or basis.shape[1] + _BLOCK > len(rows):
            return None
        block = rows @ (rows.T @ np.linalg.qr(rows @ random.standard_normal((rows.shape[1], _BLOCK)))[0])
        for _ in range(2):
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        parts.append(block.T @ rows)
        rows, basis = rows - block @ parts[-1], np.hstack([basis, block])
    if not parts:
        return None
    turn, sizes, _ = np.linalg.svd(np.linalg.qr(np.vstack(parts).T, mode="r").T, full_matrices=False)
    basis = basis @ turn
    left = np.einsum("ij,ij->i", rows, rows)[:, None] + np.cumsum((basis * sizes)[:, ::-1] ** 2, axis=1)[:, ::-1]
    return np.asarray(basis[:, left.max(axis=0) > tolerance**2])


def _with(basis: Array, columns: Array, tolerance: float) -> Array:
    """With what more is needed to hold these columns."""
    extra, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    extra = extra[:, sizes > tolerance]
    return np.hstack([basis, np.linalg.qr(extra - basis @ (basis.T @ extra))[0]])
