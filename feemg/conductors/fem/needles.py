"""Loads for what remains of an intramuscular contact's field once the exact point source u₀ is subtracted.

The remainder r satisfies ∫ σ∇r·∇v = −∫ (σ − σ₀)∇u₀·∇v − ∮ σ₀∇u₀·n v, less the reference's sink.
"""

import numpy as np

from feemg.anatomy.contacts import Contact
from feemg.anatomy.tissues import Tissue, point_source_gradient, tensors
from feemg.scenario.conductor import Conductivity
from feemg.support.arrays import Array

_SOFTENING_MM = 0.5


def point_current(conductivity: Conductivity, contact: Contact, points: Array) -> Array:
    """σ₀∇u₀ at points (..., xyz)."""
    assert contact.needle is not None
    own = tensors(conductivity, np.array([Tissue.MUSCLE]), contact.needle.axis[None, None])[0, 0]
    return np.asarray(point_source_gradient(conductivity, points - contact.centre, contact.needle.axis) @ own)


def mismatch(conductivity: Conductivity, contact: Contact, points: Array, tissue: Array, sigma: Array) -> Array:
    """(σ₀ − σ)∇u₀ at points (cell, point, xyz)."""
    assert contact.needle is not None
    gradient = point_source_gradient(conductivity, points - contact.centre, contact.needle.axis)
    flux = point_current(conductivity, contact, points) - np.einsum("cpij,cpj->cpi", sigma, gradient)
    # Curved fibres leave a weak singularity, which one quadrature point must not sit on.
    squared = np.sum((points - contact.centre) ** 2, axis=-1)
    softened = np.where((tissue == Tissue.MUSCLE)[:, None], squared / (squared + _SOFTENING_MM**2), 1)
    return np.asarray(flux * softened[..., None])
