"""References on the search page, in a real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.factory import dataset
from tests.query.execution.test_references import WORKED
from tests.server.browser import screenshot
from tests.server.page.test_page import browser, status, visit  # noqa: F401 - fixtures
from tests.server.running import serving

pytestmark = pytest.mark.long


def test_a_structure_set_leads_to_its_images_and_to_its_plan(visit, archive):  # noqa: F811
    archive.add(map(dataset, WORKED))
    with serving(archive.name) as server:
        page = visit(server, "?study=2.25.1&series=2.25.1.4")
        assert status(page) == "1 instance"
        links = page.get_by_role("navigation", name="References")
        links.get_by_text("Refers to 1 object that the archive lacks").click()
        expect(links).to_contain_text("SOPInstanceUID=2.25.1.2.4")
        screenshot(page, "references")

        links.get_by_role("link", name="Refers to 1 series").click()
        assert status(page) == "1 series"
        expect(page.locator("tbody tr")).to_contain_text("CT")
        expect(page.get_by_label("Filters in force")).to_contain_text("Referenced by")

        page.go_back()
        page.get_by_role("link", name="Is referred to by 1 series").click()
        assert status(page) == "1 series"
        expect(page.locator("tbody tr")).to_contain_text("RTPLAN")

        page = visit(server, "?study=2.25.1&series=2.25.1.3")
        assert status(page) == "1 instance"
        expect(page.get_by_role("navigation", name="References")).to_have_count(0)
