"""A real Chromium that can reach loopback only."""

import contextlib
import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

_QUIET = "--disable-quic --no-first-run --disable-background-networking --disable-component-update"
_ONLY_LOOPBACK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextlib.contextmanager
def chromium(has_webgl=False):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    drawing = "--enable-unsafe-swiftshader" if has_webgl else "--disable-gpu"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*_QUIET.split(), drawing, _ONLY_LOOPBACK])
        yield browser
        browser.close()


def screenshot(page, name):
    """Kept if TEST_SCREENSHOTS names a folder."""
    if folder := os.environ.get("TEST_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"))
