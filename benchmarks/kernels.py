"""Prints the seconds of one inner loop. It runs with the release's code too."""

import sys

from timing import best

import feemg
from feemg.potentials.units import UnitPotentials
from feemg.recording.protocol import make_protocol
from feemg.recording.writing import blocks, trains_of


def prepared(changes):
    scenario = feemg.load_scenario("biceps", {"electrodes.product": "GR08MM1305"} | changes)
    library = feemg.build_library(scenario)
    return make_protocol(scenario, library._muscles, library.channels), library._muscles[0]


def units():
    """For a fibre."""
    protocol, fields = prepared({"anatomy.stages_mm": [150], "contraction.length_mm": 150})
    fibres = protocol.actions[0].pool.fibres
    return best(lambda: UnitPotentials(protocol.scenario, fields, fibres, protocol.sampler).at(150)) / len(fibres)


def synthesis():
    """For a second, with 120 units that fire 3,500 times in it."""
    contraction = {"time_s": [0, 20], "drive_percent": 65, "length_mm": [150, 90]}
    protocol, fields = prepared({"contraction": contraction, "pool.fibres": 5000, "solver.accuracy": "draft"})
    trains = trains_of(protocol, protocol.actions[0], fields)
    return best(lambda: sum(1 for _ in blocks([trains], protocol.samples)), 7) / 20


if __name__ == "__main__":
    print({"units": units, "synthesis": synthesis}[sys.argv[1]]())
