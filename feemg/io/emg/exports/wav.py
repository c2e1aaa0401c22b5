"""One channel as sound, since clinicians listen to a needle."""

import struct
import wave
from pathlib import Path

import numpy as np

from feemg.signals.recording import Recording
from feemg.support.errors import warn
from feemg.support.progress import log

_FULL_SCALE = 32_767
_HEADROOM = 0.9


def write_wav(recording: Recording, file: Path, channel: str | None = None) -> None:
    """Writes one channel as sound: by default the first intramuscular contact, or else the first channel."""
    channels = recording.channels
    inside = [electrode.name for electrode in recording.scenario.electrodes if electrode.depth_mm]
    number = channels.index(channel) if channel else int(np.argmax(np.isin(channels.grids, inside)))
    if (rate := round(recording.sampling_hz)) != recording.sampling_hz:
        warn(f"a WAV file's rate is a whole number, so it plays at {rate} Hz in place of {recording.sampling_hz:g}")
    peak_uv = max(float(np.abs(block[:, number]).max()) for block in recording.blocks_uv())
    step_uv = float(f"{(peak_uv or 1) / (_HEADROOM * _FULL_SCALE):.3g}")
    log.info("The sound is that of %s; one step is %g µV", channels.names[number], step_uv)

    with file.open("w+b") as stream:
        with wave.open(stream, "wb") as sound:
            sound.setparams((1, 2, rate, recording.samples, "NONE", ""))
            for block in recording.blocks_uv():
                sound.writeframesraw(np.rint(block[:, number] / step_uv).astype(np.int16).tobytes())
        stream.write(_comment(f"Simulated EMG of {channels.names[number]}; one step is {step_uv:g} uV"))
        size = stream.tell() - 8
        stream.seek(4)
        stream.write(struct.pack("<I", size))


def _comment(text: str) -> bytes:
    words = text.encode() + b"\0" * (2 - len(text.encode()) % 2)
    return b"LIST" + struct.pack("<I", len(words) + 12) + b"INFOICMT" + struct.pack("<I", len(words)) + words
