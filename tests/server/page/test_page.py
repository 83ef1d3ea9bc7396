"""The search page, in a real Chromium."""

import csv
import re
import shlex
import zipfile

import pytest
from playwright.sync_api import expect

from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance, write
from tests.server.browser import chromium, screenshot
from tests.server.running import serving

pytestmark = pytest.mark.long

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=20_000)
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def demo(made_up):
    with serving(made_up.name, "--token", "secret") as server:
        yield server


@pytest.fixture
def visit(browser):
    """Opens a page, and checks afterwards that it had no error and asked no one else."""
    problems, contexts = [], []

    def opened(server, query="", width=1280, **options):
        credentials = {"username": "token", "password": "secret"}
        contexts.append(
            browser.new_context(viewport={"width": width, "height": 800}, http_credentials=credentials, **options)
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: "Content Security" in message.text and problems.append(message.text))
        page.on("request", lambda request: request.url.startswith(server.url) or problems.append(request.url))
        policy = page.goto(f"{server.url}/{query}").headers["content-security-policy"]
        assert policy.startswith("default-src 'none'") and "unsafe" not in policy
        return page

    yield opened
    for context in contexts:
        context.close()
    assert problems == []


def status(page):
    expect(page.locator("#layout")).to_have_attribute("aria-busy", "false")
    return page.get_by_role("status").inner_text()


def test_searching_narrowing_and_going_back(visit, demo, made_up):
    assert demo.get("/").status == demo.get("/page/results").status == 401
    page = visit(demo)
    assert status(page) == "320 studies"
    screenshot(page, "page")
    page.keyboard.type("fraktur\n")
    everything = f"{made_up.count(StudyDescription='CT Schädel')} studies"
    assert status(page) == everything

    facet = page.locator("#facets section", has_text="Patient sex").get_by_role("link").last
    promised = facet.locator("span").inner_text()
    facet.click()
    assert status(page) == f"{promised} studies"
    bar = page.locator(".bars a").last
    promised = bar.get_attribute("title").split(": ")[1]
    bar.click()
    assert status(page).split()[0] == promised

    page.get_by_text("This search as a command").click()
    assert call(*shlex.split(page.locator("#command").inner_text())[1:], "--count").stdout == promised + "\n"
    expect(page.locator("#content details")).to_contain_text("-studies/_search")
    assert status(visit(demo, "?" + page.url.partition("?")[2])).split()[0] == promised
    page.go_back()
    page.go_back()
    assert status(page) == everything
    page.get_by_role("link", name="Next").click()
    expect(page.get_by_label("Pages")).to_contain_text("26–")


def test_filters_switches_and_the_empty_and_error_states(visit, demo, made_up):
    page = visit(demo)
    page.get_by_label("Attribute").press_sequentially("patientna")
    expect(page.locator("#keywords option").first).to_have_attribute("value", "PatientName")
    page.get_by_label("Attribute").fill("PatientName")
    page.get_by_label("Value").fill("schroder*")
    page.get_by_label("Value").press("Enter")
    found = f"{made_up.count(PatientName='Schröder*')} studies"
    assert status(page) == found
    for switch in ("Match accents", "Match case"):
        page.get_by_label(switch).check()
        assert status(page) == "0 studies"
        page.get_by_label(switch).uncheck()
    page.get_by_label("Match case").check()
    page.get_by_role("link", name="Try fuzzy names").click()
    assert status(page) == found

    page = visit(demo, "?key=PatientNmae=x")
    expect(page.get_by_role("alert")).to_contain_text("Did you mean PatientName?")
    held = []
    page.route("**/page/results*", lambda route: held.append(route))
    page.get_by_label("Remove PatientNmae").click()
    expect(page.get_by_role("status")).to_have_text("Searching…")
    page.wait_for_timeout(100)
    held[0].abort()
    expect(page.get_by_role("alert")).to_contain_text("The server does not answer")


def test_down_to_the_header_by_keyboard_with_text_that_stays_text(visit, archive, tmp_path):
    stored = instance(PatientName="قباني^لنزار=山田=\u202eX", StudyDescription=MARKUP, AccessionNumber="=1+1")
    path = write(tmp_path / "scan", stored | {"ContentSequence": [{"TextValue": MARKUP}]})
    archive.index(path)
    with serving(archive.name) as server:
        page = visit(server, width=360, color_scheme="dark")
        assert status(page) == "1 study"
        assert page.locator(".group bdi").all_inner_texts() == ["قباني لنزار", "山田", "\\u202eX"]
        assert page.locator(".group bdi").first.evaluate("one => getComputedStyle(one).direction") == "rtl"
        for expected in ("1 series", "1 instance", "The whole header"):
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            for _ in range(30):
                page.keyboard.press("Tab")
                if page.locator("a.open:focus").count():
                    break
            page.keyboard.press("Enter")
            assert status(page) == expected
        expect(page.get_by_role("cell", name=MARKUP)).to_have_count(2)
        expect(page.get_by_label("Files")).to_have_text(str(path))
        assert page.locator("main img").count() == 0

        page.get_by_role("link", name="results").click()
        saved = []
        for name in ("Export CSV", "Export paths"):
            with page.expect_download() as download:
                page.get_by_role("link", name=name).click()
            saved.append(download.value.path().read_text(encoding="utf-8-sig"))
        assert next(csv.DictReader(saved[0].splitlines()))["AccessionNumber"] == "'=1+1"
        assert saved[1] == f"{path}\n"


def test_completing_offering_sorting_and_adding(visit, demo, made_up):
    page = visit(demo)
    page.keyboard.type("Köhl")
    expect(page.get_by_role("status")).to_have_text(f"{made_up.count(PatientName='Köhler*')} studies")
    page.get_by_label("Search", exact=True).fill("")
    expect(page.get_by_role("status")).to_have_text("320 studies")

    page.get_by_label("Kind of filter").select_option("has")
    page.get_by_label("Attribute", exact=True).fill("Modality")
    offer = page.get_by_label("Stored choices").get_by_role("link", name="CT")
    expect(offer).to_contain_text(str(made_up.count(Modality="CT")))
    screenshot(page, "offered")
    offer.click()
    for mode, keyword, value, button in [
        ("has:0", "SeriesDescription", "Axial", "Add filter"),
        ("lacks", "Modality", "SR", "Add filter"),
        ("key", "AgeAtStudy", "", "+ Column"),
        ("key", "Manufacturer", "", "+ Facet"),
    ]:
        status(page)
        page.get_by_label("Kind of filter").select_option(mode)
        page.get_by_label("Attribute", exact=True).fill(keyword)
        page.get_by_label("Value").fill(value)
        page.get_by_role("button", name=button).click()
    cohort = {"has": "Modality=CT SeriesDescription=Axial", "lacks": "Modality=SR"}
    assert status(page) == f"{made_up.count(**cohort)} studies"
    for oldest_first in (False, True):
        page.get_by_role("columnheader").get_by_role("link", name="Age At Study").click()
        status(page)
        ages = [float(text) for text in page.locator("td[data-title='Age At Study']").all_inner_texts()]
        assert ages == sorted(ages, reverse=oldest_first) and len(set(ages)) > 1
    screenshot(page, "cohort")
    page.get_by_text("This search as a command").click()
    assert (
        call(*shlex.split(page.locator("#command").inner_text())[1:], "--count").stdout
        == f"{made_up.count(**cohort)}\n"
    )
    page.locator("#own-facets").get_by_role("link", name="Acme").click()
    assert status(page) == f"{made_up.count(Manufacturer='Acme', **cohort)} studies"


def test_a_hint_and_a_value_in_a_header_lead_on(visit, demo, made_up):
    page = visit(demo, "?key=PatientName%3DKöhler%2C+Käthe&key=Modality&level=instance")
    assert status(page) == "0 instances"
    screenshot(page, "hints")
    page.get_by_role("link", name="PatientName=Köhler^Käthe").click()
    assert status(page) == f"{made_up.count(PatientName='Köhler^Käthe', level='instance')} instances"
    page.locator("a.open").first.click()
    page.get_by_label("Filter the header").fill("kohler")
    expect(page.locator("tbody tr:visible")).to_have_count(1)
    page.get_by_label("Filter the header").fill("patient")
    screenshot(page, "header")
    page.get_by_role("link", name="Köhler^Käthe", exact=True).click()
    assert status(page) == f"{made_up.count(PatientName='Köhler^Käthe', level='series')} series"


def test_a_remark_on_a_full_answer_leads_on(visit, demo, made_up):
    page = visit(demo, "?lacks=Modality%3Dsr")
    assert status(page) == f"{made_up.count()} studies"
    expect(page.get_by_role("note")).to_contain_text("No study has Modality=sr")
    screenshot(page, "remarks")
    page.get_by_role("link", name="--lacks Modality=SR").click()
    assert status(page) == f"{made_up.count(lacks='Modality=SR')} studies"
    expect(page.get_by_role("note")).to_have_count(0)


def test_a_facet_leads_to_as_many_as_it_says(visit, archive):
    stored = [
        instance(1, 1, Manufacturer="Sim", Modality="MR", SequenceName="*ep2d"),
        instance(1, 2, Manufacturer="Sim", Modality="SR"),
        instance(2, 1, Manufacturer="Sim", Modality="SR"),
    ]
    archive.add(map(dataset, stored))
    with serving(archive.name) as server:
        for key, value, expected in [("Manufacturer=S*", "*ep2d", "1 study"), ("Modality=SR", "none", "2 studies")]:
            page = visit(server, f"?key={key}&facet=SequenceName")
            page.locator("#own-facets").get_by_role("link", name=value).click()
            assert status(page) == expected
        expect(visit(server, "?key=CSA.B_value").get_by_text("belongs to each instance")).to_be_visible()


def test_the_box_shows_its_reading_and_each_hit_where_it_matched(visit, archive):
    born = {"PatientName": "Köhler^Käthe", "PatientID": "1001", "PatientBirthDate": "19610312"}
    stored = [
        instance(1, **born, StudyDate="20200105", Modality="CT", StudyDescription="CT"),
        instance(2, **born, StudyDate="20240131", Modality="CT", StudyDescription="Thorax nativ"),
        instance(3, **born, StudyDate="20220601", Modality="MR", SeriesDescription=MARKUP),
        instance(4, PatientName="Berg^Anna", StudyDate="20250101", ReferringPhysicianName="Köhler^Paul"),
    ]
    archive.add(map(dataset, stored))
    with serving(archive.name) as server:
        page = visit(server)
        box = page.get_by_label("Search", exact=True)
        readings = page.get_by_label("How the search was read").get_by_role("listitem")
        box.fill("Mrs Köhler 12.03.1961 ct")
        expect(page.locator("td[data-title='Study Date']")).to_have_text(["2024-01-31", "2020-01-05"])
        expect(readings).to_contain_text(["Mrs a title", "Köhler", "birth date 1961-03-12", "the modality CT"])
        screenshot(page, "box")
        box.fill("Köhler")
        expect(page.get_by_label("Found in")).to_have_text(
            [*["Patient Name Köhler^Käthe"] * 3, "Referring Physician Name Köhler^Paul"]
        )
        box.fill(f'Modality=MR "{MARKUP}"')
        expect(page.get_by_label("Found in")).to_have_text([f"Series Description {MARKUP}"])
        expect(readings).to_have_text(["Modality=MR a key", f'"{MARKUP}" a phrase'])
        assert page.locator("main img, .tools img").count() == 0
        page.get_by_text("This search as a command").click()
        assert call(*shlex.split(page.locator("#command").inner_text())[1:], "--count").stdout == "1\n"
        box.fill("StudyDate=03/04/2021")
        expect(page.get_by_role("alert")).to_contain_text("ambiguous")
        expect(readings).to_have_count(0)


def test_a_fuzzy_match_says_why(visit, demo):
    page = visit(demo, "?q=swain&fuzzy=1")
    expect(page.locator(".why").first).to_have_text("by sound")


def test_thumbnails_scrolling_downloading_and_a_viewer(visit, made_up):
    viewer = "https://viewer.test/v?study={StudyInstanceUID}"
    with serving(made_up.name, "--token", "secret", "--retrieve", "--viewer-url", viewer) as server:
        page = visit(server, "?key=StudyDescription%3DCT+Chest")
        page.locator("a.open").first.click()
        assert status(page) == "3 series"
        expect(page.locator(".thumbnail")).to_have_text(["", "", "No picture"], timeout=20_000)
        expect(page.locator(".thumbnail img")).to_have_count(2)
        for image in page.locator(".thumbnail img").all():
            expect(image).to_have_js_property("naturalWidth", 128, timeout=20_000)
        uid = page.url.rpartition("study=")[2]
        expect(page.get_by_role("link", name="Open in viewer")).to_have_attribute(
            "href", viewer.format(StudyInstanceUID=uid)
        )
        screenshot(page, "thumbnails")
        with page.expect_download() as download:
            page.get_by_role("link", name="Download study as ZIP").click()
        assert len(zipfile.ZipFile(download.value.path()).namelist()) == 7

        page.locator("a.open").first.click()
        expect(image := page.get_by_alt_text("Image 2 of 3")).to_have_js_property("naturalWidth", 192)
        screenshot(page, "stack")
        image.hover()
        page.mouse.wheel(0, 100)
        expect(page.get_by_alt_text("Image 3 of 3")).to_have_attribute("src", re.compile(r"1\.3/frames/1/rendered$"))
        page.get_by_role("slider").press("Home")
        expect(page.get_by_alt_text("Image 1 of 3")).to_have_attribute("src", re.compile(r"1\.1/frames/1/rendered$"))
        assert server.get(f"/dicomweb/studies/{uid}").status == server.get("/wado").status == 401


def test_the_runs_and_their_failures(visit, archive, tmp_path):
    write(tmp_path / "good", instance(1))
    (tmp_path / MARKUP).write_bytes((tmp_path / "good").read_bytes()[:-20])
    archive.index(tmp_path)
    with serving(archive.name) as server:
        page = visit(server)
        expect(page.get_by_role("note")).to_contain_text("Results may be incomplete: 1 file could not be indexed.")
        page.locator("#runs summary").click()
        expect(page.locator(".runs")).to_contain_text("1 indexed, 0 unchanged, 1 failed")
        expect(page.locator(".failures td").first).to_have_text(str(tmp_path / MARKUP))
        screenshot(page, "runs")
        metrics = server.get("/metrics").body.decode()
    label = f'{{source="{archive.status().sources[0].id}"}}'
    assert "dicomseek_failed_files 1.0" in metrics and str(tmp_path) not in metrics
    assert f"dicomseek_source_failed_files{label} 1.0" in metrics
    assert f"dicomseek_source_last_run_indexed_files{label} 1.0" in metrics
