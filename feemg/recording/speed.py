"""Each discharge is given the length of its instant. This tells how fast a muscle may move for that to hold."""

import numpy as np

from feemg.potentials.sampling import LEAD_SAMPLES
from feemg.recording.synthesis import Trains
from feemg.support.arrays import Array
from feemg.support.errors import warn

_BOUND = 0.02
_WINDOW_S = 0.02  # about how long a potential lasts


def limits_mm_s(trains: Trains, sampling_hz: float) -> Array:
    """Between each two lengths, the speed at which the signal changes by 2 % if the length runs on during potentials.

    A wave is carried along with its fibre, so it meets about half of the change that has come since its discharge.
    """
    counts = np.bincount(trains.row, minlength=len(trains.potentials))
    since_s = np.maximum(np.arange(trains.potentials.shape[2]) - LEAD_SAMPLES, 0) / sampling_hz
    limits = []
    for k, step_mm in enumerate(np.diff(trains.lengths_mm)):
        before, after = trains.potentials[:, k], trains.potentials[:, k + 1]
        change = counts @ np.sum((after - before) ** 2, axis=2, dtype=float) @ (since_s / 2 / step_mm) ** 2
        size = counts @ np.sum(before**2 + after**2, axis=(1, 2), dtype=float) / 2
        limits.append(_BOUND * np.sqrt(size / change) if change else np.inf)
    return np.array(limits)


def warn_of_speed(name: str, trains: Trains, length: tuple[Array, Array], sampling_hz: float) -> None:
    if len(trains.lengths_mm) < 2 or not len(trains.row):
        return
    time = trains.position / sampling_hz
    speeds = np.abs(np.interp(time + _WINDOW_S, *length) - trains.length_mm) / _WINDOW_S
    middles = (trains.lengths_mm[1:] + trains.lengths_mm[:-1]) / 2
    limits = np.interp(trains.length_mm, middles, np.minimum(limits_mm_s(trains, sampling_hz), 1e9))
    excess = speeds / limits
    worst = int(excess.argmax())
    if excess[worst] > 1:
        warn(
            f"{name} moves at {speeds[worst]:.3g} mm/s at {time[worst]:.3g} s, and one length for each discharge "
            f"is good to 2 % only up to {limits[worst]:.3g} mm/s there; "
            f"potentials may be off by about {2 * excess[worst]:.0f} %"
        )
