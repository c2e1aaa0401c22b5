"""Fourier modes around the axis: what the revolved solver and the closed-form cylinder share."""

from dataclasses import dataclass

import numpy as np

from feemg.anatomy.contacts import Contact
from feemg.solvers.plan import SweptPlan
from feemg.support.arrays import Array, wrapped


@dataclass(frozen=True)
class Patterns:
    """Contacts that differ only by a turn about the axis share one pattern, and so one solve."""

    contacts: list[Contact]
    of_channel: Array
    angle: Array  # (channel,)

    @classmethod
    def of(cls, contacts: list[Contact]) -> "Patterns":
        numbers: dict[bytes, int] = {}
        keys = [
            (np.round([np.hypot(*c.points[:, :2].T), c.points[:, 2], turns(c), c.weights], 9) + 0.0).tobytes()
            for c in contacts
        ]
        of_channel = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        firsts = np.unique(of_channel, return_index=True)[1]
        return cls([contacts[k] for k in firsts], of_channel, np.array([contact.angle for contact in contacts]))


def turns(contact: Contact) -> Array:
    """The angle of each of a contact's points, from that of its centre."""
    return wrapped(np.arctan2(contact.points[:, 1], contact.points[:, 0]) - contact.angle) * (contact.needle is None)


def mode_count(plan: SweptPlan, stage: int) -> int:
    """Mode m falls off as the m-th power of the ratio of the fibre's radius to the contact's."""
    foci = plan.stages[stage][1]
    radius = np.hypot(*foci.points[:, :2].T)
    decay = -np.log(np.maximum(1 - foci.across_mm / radius, 0.3))
    return int(np.ceil(plan.settings.decades * np.log(10) / decay.min())) + 2


def ring_paths(plan: SweptPlan, stage: int) -> Array:
    """(ring, point, r and z)"""
    bundle = plan.bundles[0]
    assert bundle.templates.ring_sizes is not None
    paths = bundle.paths_mm[stage, np.cumsum(bundle.templates.ring_sizes) - 1]
    return np.stack([np.hypot(paths[..., 0], paths[..., 1]), paths[..., 2]], axis=-1)


def summed_around(plan: SweptPlan, patterns: Patterns, modes: Array) -> Array:
    """(template, point, channel) from complex `modes` (mode, ring, point, pattern)."""
    templates = plan.bundles[0].templates
    assert templates.ring_sizes is not None
    order = np.arange(len(modes))
    weight = np.where(order == 0, 1, 2) / (2 * np.pi)
    around = weight * np.exp(1j * np.outer(templates.section.polar(templates.addresses)[1], order))
    back = np.exp(-1j * np.outer(order, patterns.angle))
    fields = np.empty((len(templates), modes.shape[2], len(patterns.angle)), dtype=np.float32)
    for ring, rows in enumerate(np.split(np.arange(len(templates)), np.cumsum(templates.ring_sizes)[:-1])):
        turned = modes[:, ring][..., patterns.of_channel] * back[:, None]
        waves = np.hstack([around[rows].real, -around[rows].imag])
        fields[rows] = np.tensordot(waves, np.concatenate([turned.real, turned.imag]), axes=1)
    return fields
