import shutil
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from common import changed
from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import feemg
from feemg.views import rendering


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


def coloured_share(image):
    return np.mean(np.ptp(np.asarray(image.convert("RGB")), axis=-1) > 40)


@pytest.mark.parametrize(
    ("kind", "returned"),
    [
        ("anatomy", pv.Plotter),
        ("stages", pv.Plotter),
        ("lead-field", pv.Plotter),
        ("territories", Figure),
        ("map", Figure),
    ],
)
def test_each_view_draws_a_picture_without_a_display(tmp_path, folder, kind, returned):
    assert isinstance(feemg.view(folder, kind, tmp_path / "v.png"), returned)
    assert coloured_share(Image.open(tmp_path / "v.png")) > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["shortening", "fibre", "map"])
def test_each_film_moves(tmp_path, folder, small, kind):
    if kind == "fibre":
        feemg.write_fields(changed(small, solver__accuracy="draft"), tmp_path, sampling_hz=500)
    feemg.view(tmp_path if kind == "fibre" else folder, kind, tmp_path / "v.gif")
    film = Image.open(tmp_path / "v.gif")
    film.seek(2)
    assert film.n_frames > 4  # equal frames would have been merged
    assert coloured_share(film) > 0.02


def test_without_a_back_end_views_say_what_to_install_and_the_report_is_still_made(cli, folder, recording, monkeypatch):
    monkeypatch.setattr("sys.executable", shutil.which("false"))
    rendering.require_back_end.cache_clear()
    assert "libosmesa6" in cli("view", folder, "-o", "v.png", status=1)
    with pytest.warns(feemg.FeemgWarning, match="libosmesa6"):
        feemg.write_report(recording, "report.html")
    assert Path("report.html").stat().st_size > 100_000


@pytest.mark.slow
@pytest.mark.parametrize("drive", [30, 0])
def test_the_report_is_quiet_and_safe_in_a_browser(tmp_path, small, drive):
    names = ["<script>alert(1)</script>", "$\\bad{$"]
    electrodes = [{"name": name, "z_mm": 9 * k} for k, name in enumerate(names)]
    feemg.write_report(
        feemg.simulate(changed(small, electrodes=electrodes, contraction__drive_percent=drive)),
        tmp_path / "report.html",
    )
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))))
    events = []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=program, args=quiet).new_page()
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda found: events.append(found))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert events == []
        assert page.locator("script").count() == 0
        assert names[0] in page.locator("td").all_inner_texts()
        widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
    assert len(widths) == (10 if drive else 8)
    assert min(widths) > 500
