"""Reports on the search page, in a real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.factory import instance, write
from tests.reports import A_PICTURE, lines, pdf, report
from tests.server.browser import screenshot
from tests.server.page.test_page import MARKUP, browser, status, visit  # noqa: F401 - fixtures
from tests.server.running import serving

pytestmark = pytest.mark.long


def code(value, meaning, scheme="DCM"):
    return [{"CodeValue": value, "CodingSchemeDesignator": scheme, "CodeMeaning": meaning}]


def container(name, *children):
    return {"ValueType": "CONTAINER", "ConceptNameCodeSequence": name, "ContentSequence": list(children)}


def kvp(number):
    measured = {"NumericValue": str(number), "MeasurementUnitsCodeSequence": code("kV", "kV", "UCUM")}
    return {"ValueType": "NUM", "ConceptNameCodeSequence": code("113733", "KVP"), "MeasuredValueSequence": [measured]}


def comment(text):
    return {"ValueType": "TEXT", "ConceptNameCodeSequence": code("121106", "Comment"), "TextValue": text}


def acquisition(*children):
    return container(code("113819", "CT Acquisition"), *children)


def dose_report(study, *children):
    return instance(study, Modality="SR", **container(code("113701", "Dose Report"), *children))


@pytest.fixture(scope="module")
def server(module_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    malformed = [{}, {"ValueType": "NUM", "ContentSequence": ("LO", "x")}, {"ReferencedContentItemIdentifier": [1, 2]}]
    write(folder / "small", dose_report(1, acquisition(kvp(80), comment(MARKUP)), comment("Why?")))
    write(folder / "large", dose_report(2, *[acquisition(*[kvp(120)] * 29)] * 500))
    write(folder / "malformed", dose_report(3, *malformed, kvp("1/ 2"), comment("Why!")))
    write(folder / "pdf", report(4, pdf(lines("<b>No pneumothorax.</b>"), A_PICTURE)))
    module_archive.index(folder)
    with serving(module_archive.name) as running:
        yield running


@pytest.fixture
def opened(visit, server):  # noqa: F811
    def page_of(study, **options):
        page = visit(server, f"?study=2.25.{study}&series=2.25.{study}.1&instance=2.25.{study}.1.1", **options)
        assert status(page) == "The whole header"
        return page

    return page_of


def shown(page):
    return page.locator(".line:visible").all_inner_texts()


def focused_after(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    return page.locator("li:focus > .line").inner_text()


def test_a_walk_by_keyboard_to_a_value_and_its_search(opened):
    page = opened(1, width=360)
    assert shown(page) == ["Dose Report", "CT Acquisition", "KVP 80 kV", f"Comment {MARKUP}", "Comment Why?"]
    assert page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.get_by_role("tree").bounding_box()["y"] < page.locator("table.header").bounding_box()["y"]
    screenshot(page, "report")
    page.get_by_role("link", name="Export paths").focus()
    assert focused_after(page, "Tab") == "Dose Report"
    assert focused_after(page, "ArrowDown", "ArrowLeft") == "CT Acquisition 2 items"
    assert focused_after(page, "ArrowDown") == "Comment Why?"
    assert focused_after(page, "ArrowUp", "Space", "End", "ArrowUp") == f"Comment {MARKUP}"
    assert focused_after(page, "ArrowLeft", "ArrowRight") == "KVP 80 kV"
    page.keyboard.press("Enter")
    assert status(page) == "1 series"
    expect(page.get_by_label("Filters in force")).to_contain_text("SR[DCM:113733]=80")
    page.go_back()
    page.get_by_role("tree").get_by_role("link", name="Why?").click()
    assert status(page) == "1 series"


def test_a_large_report_is_drawn_as_it_is_opened(opened):
    page = opened(2)
    assert page.get_by_role("treeitem").count() == 202
    assert page.locator("table.header").count() == 0
    page.get_by_text("Show more (300 left)").click()
    assert focused_after(page, "End", "Enter", "End", "ArrowRight", "End") == "KVP 120 kV"
    assert page.get_by_role("treeitem").count() == 1 + 500 + 29


def test_a_malformed_tree_shows_what_it_has(opened):
    page = opened(3)
    assert shown(page)[1:] == ["Item malformed", "Num malformed", "Refers to item 1.2", "KVP 1/ 2 kV", "Comment Why!"]
    assert page.get_by_role("tree").get_by_role("link").all_inner_texts() == ["Why!"]


def test_a_pdf_shows_its_text_and_what_that_lacks(opened):
    page = opened(4)
    expect(page.get_by_label("Text of the report")).to_have_text("<b>No pneumothorax.</b>")
    expect(page.get_by_role("note")).to_contain_text("some of its pages are pictures")


def test_the_filter_completes_concepts(visit, server):  # noqa: F811
    page = visit(server)
    for typed, offered in (("SR[acq", "SR[CT Acquisition]"), ("SR[CT Acquisition][k", "SR[CT Acquisition][KVP]")):
        page.get_by_label("Attribute").fill(typed)
        expect(page.locator("#keywords option").first).to_have_attribute("value", offered)
    page.get_by_label("Attribute").fill("SR[KVP]")
    page.get_by_label("Stored choices").get_by_role("link", name="80").click()
    assert status(page) == "1 study"
