"""Fourier modes around the axis: what the revolved solver and the closed-form cylinder share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feemg.anatomy.contacts import Contact
from feemg.conductors.problem import Problem
from feemg.support.arrays import Array, wrapped
from feemg.support.threads import in_threads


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


def mode_count(problem: Problem) -> int:
    """Mode m falls off as the m-th power of the ratio of the fibre's radius to the contact's."""
    foci = problem.swept[1]
    radius = np.hypot(*foci.points[:, :2].T)
    decay = -np.log(np.maximum(1 - foci.across_mm / radius, 0.3))
    return int(np.ceil(problem.settings.decades * np.log(10) / decay.min())) + 2


@dataclass(frozen=True)
class Meridians:
    """Fibres that differ only by a turn about the axis share one path in the half plane."""

    paths_mm: Array  # (meridian, point, r and z)
    of_fibre: Array
    angle: Array  # (fibre,)

    @classmethod
    def of(cls, paths_mm: Array) -> "Meridians":
        flat = np.stack([np.hypot(paths_mm[..., 0], paths_mm[..., 1]), paths_mm[..., 2]], axis=-1)
        middle = paths_mm.shape[1] // 2
        keys = np.round(flat[:, [0, middle, -1]].reshape(len(flat), -1), 6) + 0.0
        _, firsts, of_fibre = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return cls(flat[firsts], of_fibre.ravel(), np.arctan2(paths_mm[:, middle, 1], paths_mm[:, middle, 0]))

    def summed_around(self, patterns: Patterns, modes_along: Callable[[int], Array]) -> Array:
        """(fibre, point, channel), from the complex modes (mode, point, pattern) along each meridian."""
        fields = np.empty((len(self.angle), self.paths_mm.shape[1], len(patterns.angle)))

        def fill(meridian: int) -> None:
            modes, fibres = modes_along(meridian), np.flatnonzero(self.of_fibre == meridian)
            order = np.arange(len(modes))
            around = np.where(order == 0, 1, 2) / (2 * np.pi) * np.exp(1j * np.outer(self.angle[fibres], order))
            turned = modes[..., patterns.of_channel] * np.exp(-1j * np.outer(order, patterns.angle))[:, None]
            waves = np.hstack([around.real, -around.imag])
            fields[fibres] = np.tensordot(waves, np.concatenate([turned.real, turned.imag]), axes=1)

        list(in_threads(fill, range(len(self.paths_mm))))
        return fields
