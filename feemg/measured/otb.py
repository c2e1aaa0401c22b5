"""OT Bioelettronica's .otb+: an archive of counts (.sig), their description (.xml), and the force (.sip)."""

import tarfile
import zipfile
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import numpy as np

from feemg.measured.grids import PRODUCT, place_on_products
from feemg.measured.traces import Contents, Trace
from feemg.support.arrays import Array
from feemg.support.errors import InputError
from feemg.support.limits import require_within

# The converter's range in V and the gain before it, as in the maker's own scripts.
_STAGES = {
    "QUATTROCENTO": (5.0, 150.0),
    "QUATTRO": (5.0, 150.0),
    "DUE": (5.0, 200.0),
    "DUE+": (3.3, 202.0),
    "QUATTRO+": (3.3, 202.0),
}
_PROBE_STAGE = 4.8, 256.0  # Sessantaquattro, Muovi, and those on a SyncStation
_NO_EMG = ("adapter", "direct connection")


def read_otb(file: Path, sampling_hz: float | None) -> Contents:
    members = _members(file)
    recorded = sorted(name for name in members if name.endswith(".sig") and name[:-3] + "xml" in members)
    if not recorded:
        raise InputError(f"{file} holds no .sig with its .xml, so it is no recording of OTBioLab+")
    try:
        contents = _contents(file, ElementTree.fromstring(members[recorded[0][:-3] + "xml"]), members[recorded[0]])
    except InputError:
        raise
    except (ElementTree.ParseError, KeyError, ValueError, IndexError, ZeroDivisionError) as failure:
        raise InputError(f"{file}: the description of its channels is not understood ({failure!r})") from None
    contents.guesses += [f"only the first of its {len(recorded)} acquisitions was read"] * (len(recorded) > 1)
    for name in sorted(name for name in members if name.endswith(".sip") and name[:-3] + "pro" in members):
        values = np.frombuffer(members[name], "<f8", len(members[name]) // 8)
        contents.traces += _processed(members[name[:-3] + "pro"], values, contents.traces[0].rate_hz)
    return contents


def _members(file: Path) -> dict[str, bytes]:
    """Read into memory, so that no name in the archive becomes a path."""
    limit = "GB in a table or mesh file", f"export a part of {file}"
    try:
        if not tarfile.is_tarfile(file) and zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as zipped:
                require_within(limit[0], sum(own.file_size for own in zipped.infolist()) / 1e9, limit[1])
                return {PurePosixPath(name).name: zipped.read(name) for name in zipped.namelist()}
        with tarfile.open(file) as archive:
            files = [member for member in archive if member.isfile()]
            require_within(limit[0], sum(member.size for member in files) / 1e9, limit[1])
            return {
                PurePosixPath(own.name).name: stream.read() for own in files if (stream := archive.extractfile(own))
            }
    except (tarfile.TarError, zipfile.BadZipFile, EOFError) as failure:
        is_cut = isinstance(failure, EOFError) or "unexpected end" in str(failure)
        raise InputError(f"{file} is truncated" if is_cut else f"{file} is no archive, as an .otb+ is") from None


def _contents(file: Path, device: ElementTree.Element, counts: bytes) -> Contents:
    model, bits, rate = device.get("Name", ""), int(device.attrib["ad_bits"]), float(device.attrib["SampleFrequency"])
    width, size = int(device.attrib["DeviceTotalChannels"]), 2 if bits <= 16 else 4
    if len(counts) % (width * size):
        raise InputError(f"{file}: its .sig does not hold whole samples of {width} channels at {bits} bits")
    columns, contents = np.frombuffer(counts, f"<i{size}").reshape(-1, width).T, Contents([])
    for adapter in device.iter("Adapter"):
        kind = adapter.get("ID", "")
        range_v, usual_gain = _STAGES.get(kind.upper()) or _STAGES.get(model.upper()) or _PROBE_STAGE
        stated_gain = float(adapter.get("Gain", 1))
        gain = stated_gain if stated_gain != 1 or bits > 16 else usual_gain
        for channel in adapter.iter("Channel"):
            index, name = int(channel.attrib["Index"]), channel.get("ID", "")
            step = f"{1e6 * range_v / 2**bits / (gain * float(channel.get('Gain', 1))):.7g} µV"
            is_emg = not kind.lower().startswith(_NO_EMG) or bool(PRODUCT.search(name))
            column = int(adapter.get("ChannelStartIndex", 0)) + index
            label = f"{name} ({index + 1})" if is_emg else name
            contents.traces.append(Trace(label, columns[column], step if is_emg else "counts", rate, about=kind))
            if is_emg and gain != stated_gain:
                contents.guesses = [f"the file states no gain, so that of {model} was taken, {gain:g}"]
    contents.notes += place_on_products(contents.traces)
    return contents


def _processed(description: bytes, values: Array, rate_hz: float | None) -> list[Trace]:
    """The force that was shown to the subject, and its target."""
    try:
        facts = {
            element.tag.lower(): (element.text or "").strip() for element in ElementTree.fromstring(description).iter()
        }
        unit = facts.get("unity_of_measurement") or facts.get("unit") or "a.u."
        return [
            Trace(
                facts.get("title") or "auxiliary",
                values,
                unit,
                float(facts.get("fsample") or rate_hz or 0),
                about="aux",
            )
        ]
    except (ElementTree.ParseError, ValueError):
        return []
