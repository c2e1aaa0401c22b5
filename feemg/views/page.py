"""A self-contained HTML page. Every text in it is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from feemg.support.files import write_text
from feemg.support.version import __version__


@dataclass(frozen=True)
class Part:
    title: str
    words: str = ""
    image: bytes = b""
    rows: Sequence[Sequence[object]] = ()  # the first is the header
    listing: str = ""


def write_page(path: Path, title: str, lead: str, parts: Sequence[Part]) -> None:
    environment = jinja2.Environment(loader=jinja2.PackageLoader("feemg.views", "."), autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["cell"] = lambda value: f"{value:.4g}" if isinstance(value, float) else value
    write_text(
        path, environment.get_template("page.html").render(title=title, lead=lead, parts=parts, version=__version__)
    )
