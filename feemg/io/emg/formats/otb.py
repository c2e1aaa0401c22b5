"""OT Bioelettronica's .otb+: an archive of counts (.sig), their description (.xml), and the force (.sip)."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from feemg.io.emg.formats.archives import members_of
from feemg.io.emg.grids import PRODUCT, place_on_products
from feemg.io.emg.outside_readers import read_as
from feemg.io.emg.traces import Contents, Trace
from feemg.support.arrays import Array
from feemg.support.errors import InputError

# The converter's range in V and the gain before it, as in the maker's own scripts.
_USUAL_STAGE = 4.8, 256.0
_STAGES = {
    "QUATTROCENTO": (5.0, 150.0),
    "QUATTRO": (5.0, 150.0),
    "DUE": (5.0, 200.0),
    "DUE+": (3.3, 202.0),
    "QUATTRO+": (3.3, 202.0),
} | dict.fromkeys(("SESSANTAQUATTRO", "SESSANTAQUATTRO+", "MUOVI", "MUOVI+", "SYNCSTATION"), _USUAL_STAGE)
_NO_EMG = re.compile(r"adapter ?(control|quaternion|load ?cell|aux)|direct connection", re.IGNORECASE)


def read_otb(file: Path, sampling_hz: float | None) -> Contents:
    members = members_of(file)
    recorded = sorted(name for name in members if name.endswith(".sig") and name[:-3] + "xml" in members)
    if not recorded:
        raise InputError(f"{file} holds no .sig with its .xml, so it is no recording of OTBioLab+")
    with read_as(file, "an .otb+"):
        contents = _contents(file, ElementTree.fromstring(members[recorded[0][:-3] + "xml"]), members[recorded[0]])
    contents.guesses += [f"only the first of its {len(recorded)} acquisitions was read"] * (len(recorded) > 1)
    for name in sorted(name for name in members if name.endswith(".sip") and name[:-3] + "pro" in members):
        values = np.frombuffer(members[name], "<f8", len(members[name]) // 8)
        try:
            contents.traces.append(_processed(members[name[:-3] + "pro"], values, contents.traces[0].rate_hz))
        except (ElementTree.ParseError, ValueError):
            contents.guesses.append(f"{name[:-3]}pro is damaged, so {name} was not read")
    return contents


def _model(name: str) -> str:
    """Returns the model in a device's or a probe's name, such as "DUE+; ID=Unknown" or "Due+ probe"."""
    return re.split(r"[;\s]", name.strip().upper())[0]


def _contents(file: Path, device: ElementTree.Element, counts: bytes) -> Contents:
    model = _model(device.get("Name", ""))
    bits, rate = int(device.attrib["ad_bits"]), float(device.attrib["SampleFrequency"])
    width, size = int(device.attrib["DeviceTotalChannels"]), 2 if bits <= 16 else 4
    if len(counts) % (width * size):
        raise InputError(f"{file}: its .sig does not hold whole samples of {width} channels at {bits} bits")
    columns, contents = np.frombuffer(counts, f"<i{size}").reshape(-1, width).T, Contents([])
    for adapter in device.iter("Adapter"):
        kind = adapter.get("ID", "").partition(";")[0]
        stage = _STAGES.get(_model(kind)) or _STAGES.get(model)  # on a SyncStation, each probe has its own converter
        range_v, usual_gain = stage or _USUAL_STAGE
        stated_gain = float(adapter.get("Gain", 1))
        gain = stated_gain if stated_gain != 1 or bits > 16 else usual_gain
        for channel in adapter.iter("Channel"):
            index, name = int(channel.attrib["Index"]), channel.get("ID", "")
            trace = Trace(name, columns[int(adapter.get("ChannelStartIndex", 0)) + index], "counts", rate, about=kind)
            if PRODUCT.search(name) or not _NO_EMG.match(kind):
                trace.name = f"{name} ({index + 1})"
                trace.unit = f"{1e6 * range_v / 2**bits / (gain * float(channel.get('Gain', 1))):.7g} µV"
                trace.unit_doubt = f'the device "{model}" is not known, so its range was taken as {range_v:g} V' * (
                    not stage
                )
                trace.guesses = [f"the file states no gain, so that of {model} was taken, {gain:g}"] * (
                    gain != stated_gain
                )
            else:
                trace.is_other_quantity = True
            contents.traces.append(trace)
    contents.guesses += place_on_products(contents.traces)
    return contents


def _processed(description: bytes, values: Array, rate_hz: float | None) -> Trace:
    """Reads the force that was shown to the subject, or its target."""
    facts = {part.tag.lower(): (part.text or "").strip() for part in ElementTree.fromstring(description).iter()}
    unit = facts.get("unity_of_measurement") or facts.get("unit") or "a.u."
    rate_hz = float(facts.get("fsample") or rate_hz or 0)
    return Trace(facts.get("title") or "auxiliary", values, unit, rate_hz, about="aux")
