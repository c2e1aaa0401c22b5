"""Okabe and Ito's colours, which colour-blind readers can tell apart, and the look of all figures."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
TISSUE_COLOURS = {
    "muscle": "#D55E00",
    "tendon": "#DDDDDD",
    "fat": "#F0E442",
    "skin": "#CC79A7",
    "bone": "#777777",
    "passive": "#56B4E9",
}
PASSIVE_MUSCLE_COLOURS = ("#E8B89A", "#D9A5A0", "#F0CDB4", "#CFA088")
FIBRE_COLOUR = "#5A2500"
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def text(name: object) -> str:
    """A user's name, which Matplotlib must not read as mathematics, short enough to leave room for the plot."""
    whole = str(name)
    return (whole if len(whole) <= 28 else f"{whole[:13]}…{whole[-13:]}").replace("$", r"\$")


def png(figure: Figure, dpi: int = 120) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
