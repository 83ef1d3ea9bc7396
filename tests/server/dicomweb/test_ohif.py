"""The real OHIF against our server, with the settings of docs/serving.md."""

import base64
import io
import re
import subprocess
import tarfile
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.factory import dataset, instance
from tests.images import read, sample
from tests.server.browser import chromium, screenshot
from tests.server.conftest import STORED
from tests.server.running import eventually, serving

PACKAGE = "@ohif/app@3.12.10"
DOCS = Path(__file__).parents[3] / "docs" / "serving.md"


class Files(SimpleHTTPRequestHandler):
    def translate_path(self, path):
        return super().translate_path("/index.html" if path.startswith("/viewer?") else path)


def configure(folder, server):
    config = re.search(r"```js\n(.*?)```", DOCS.read_text(), re.DOTALL)[1]
    (folder / "app-config.js").write_text(config.replace("http://localhost:8080", server.url))


@pytest.fixture
def viewer(tmp_path):
    subprocess.run(["npm", "pack", "--silent", PACKAGE], cwd=tmp_path, check=True)
    with tarfile.open(next(tmp_path.glob("*.tgz"))) as package:
        package.extractall(tmp_path, filter="data")
    folder = tmp_path / "package" / "dist"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=folder)) as files:
        threading.Thread(target=files.serve_forever, daemon=True).start()
        yield folder, f"http://127.0.0.1:{files.server_port}"
        files.shutdown()


@pytest.mark.slow
def test_ohif_lists_filters_pages_and_expands(archive, viewer):
    folder, origin = viewer
    fillers = [
        instance(100 + n, PatientName=f"Filler^{n:03}", StudyDate=f"{2019 - n // 9}0{9 - n % 9}01") for n in range(130)
    ]
    archive.add(map(dataset, STORED + fillers))
    with serving(archive.name, "--cors-origin", origin) as server, chromium() as browser:
        configure(folder, server)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        expect.set_options(timeout=20_000)
        rows = page.locator("[data-cy^=studyRow-]")
        page.goto(origin)
        expect(rows).to_have_count(25)
        page.locator("[data-cy=confirm-and-hide-button]").click()
        screenshot(page, "ohif-list")

        for number in range(1, 6):  # The fifth page is past the 101 that OHIF asks for at first.
            page.get_by_role("button", name="Next").click()
            expect(rows.first).to_contain_text(f"{number * 25 - 3:03}")

        page.locator("#input-patientName").or_(page.locator("[data-cy=input-patientName]")).first.fill("mueller")
        expect(rows).to_have_count(1)
        rows.first.get_by_text("Müller").click()
        expect(page.get_by_text("PT", exact=True)).to_be_attached()  # In the table of the study's series.
        screenshot(page, "ohif-expanded")

        for query, names in [
            ("modalities=MR,PT", ["Yamada", "Müller"]),
            ("startDate=20230101&endDate=20240131", ["Müller", "Орлов"]),
        ]:
            page = browser.new_page(viewport={"width": 1400, "height": 900})
            page.goto(f"{origin}/?{query}")
            expect(page.locator("[data-cy^=studyRow-]")).to_contain_text(names)
            expect(page.locator("[data-cy^=studyRow-]")).to_have_count(2)
        screenshot(page, "ohif-dates")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["693_UNCR.dcm", "693_J2KR.dcm"], ids=["plain", "compressed"])
def test_ohif_opens_a_ct_series(archive, viewer, tmp_path, name):
    folder, origin = viewer
    for number in range(1, 6):
        one = read(path := sample(name, tmp_path / "scans", 1, 1, number))
        one.ImagePositionPatient[2] = number * 5
        one.save_as(path)
    archive.index(tmp_path / "scans")
    with serving(archive.name, "--retrieve", "--cors-origin", origin) as server, chromium(has_webgl=True) as browser:
        configure(folder, server)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(f"{origin}/viewer?StudyInstanceUIDs=2.25.1")
        expect(page.get_by_text("(1/5)")).to_be_visible(timeout=40_000)
        canvas = page.locator("canvas.cornerstone-canvas")
        shot = "canvas => canvas.toDataURL().split(',')[1]"

        def shades():
            return numpy.asarray(Image.open(io.BytesIO(base64.b64decode(canvas.evaluate(shot)))).convert("L"))

        eventually(lambda: (shades() > 250).mean() > 0.01 and ((shades() > 40) & (shades() < 200)).mean() > 0.05)
        page.add_style_tag(content=".shepherd-element, .shepherd-modal-overlay-container { display: none }")
        screenshot(page, f"ohif-{name}")
