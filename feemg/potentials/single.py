"""Single-fibre potentials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feemg.anatomy.channels import Channels
from feemg.library.library import LeadField, Library, fibre_field, muscle_index, referenced
from feemg.potentials.sources import Currents, membrane_currents, tail_mm, thickened
from feemg.scenario.activity import Fibre
from feemg.scenario.model import Scenario
from feemg.support.arrays import Array
from feemg.support.errors import bad_value

SFAP_SAMPLING_HZ = 10_000.0


@dataclass(frozen=True, repr=False)
class FibrePotential:
    """Instantaneous samples from the moment at which the end plate fires."""

    fibre: str
    length_mm: float
    channels: Channels
    time_s: Array
    potential_uv: Array  # (sample, channel)

    def __repr__(self) -> str:
        return f"<FibrePotential: {self.fibre} at {self.length_mm:g} mm, {len(self.channels)} channels>"


@dataclass(frozen=True)
class Firing:
    """One listed fibre at one length."""

    fibre: Fibre
    length_mm: float
    field: LeadField
    time_s: Array
    currents: Currents


def firings(scenario: Scenario, library: Library, lengths_mm: Sequence[float] | None, sampling_hz: float) -> list[Firing]:
    """Each listed fibre at each length, by default at each of its muscle's stages."""
    if not 100 <= sampling_hz <= 200_000:
        raise bad_value("sampling_hz", sampling_hz, "give a rate from 100 to 200000")
    found = []
    for fibre in scenario.fibres:
        muscle = library._muscles[muscle_index(library, fibre.muscle)]
        for order, length in enumerate(dict.fromkeys(lengths_mm or muscle.lengths_mm.tolist())):
            field, source = fibre_field(library, fibre, length), scenario.source
            stretch = length / muscle.relaxed_length_mm
            diameter, velocity = thickened(source, source.diameter_um, source.velocity_m_s, stretch)
            endplate = fibre.endplate_fraction * field.arc_length_mm
            reach = max(endplate, field.arc_length_mm - endplate) + tail_mm(source)
            time = np.arange(int(reach / (1e3 * velocity) * sampling_hz) + 1) / sampling_hz
            currents = membrane_currents(source, field.arc_length_mm, endplate, diameter, 1e3 * velocity * time)
            found.append((order, Firing(fibre, length, field, time, currents)))
    return [firing for _, firing in sorted(found, key=lambda pair: pair[0])]


def by_reciprocity(firing: Firing) -> Array:
    return np.asarray(firing.currents.microamperes @ firing.field.ohms(firing.currents.arc_mm))


def potentials_of(
    scenario: Scenario, library: Library, fired: list[Firing], solve: Callable[[Firing], Array] = by_reciprocity
) -> list[FibrePotential]:
    channels, reference = library.channels, scenario.recording.reference
    return [
        FibrePotential(f.fibre.name, f.length_mm, channels, f.time_s, referenced(solve(f), channels, reference))
        for f in fired
    ]
