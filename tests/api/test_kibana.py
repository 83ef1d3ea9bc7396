"""The saved objects against the real node's mappings and figures. No Kibana is run."""

import json
from collections import Counter, defaultdict
from statistics import mean

import pytest

from dicomseek.cli.demo_data.made_up import made_up_instances
from dicomseek.kibana import saved_objects
from dicomseek.mappings.fields import HIDDEN_IN
from dicomseek.mappings.views import View
from dicomseek.values.dictionary.attributes import named
from tests.api.kibana_mock import kibana
from tests.cli.commands.test_commands import call
from tests.factory import instance, self_signed, write

OBJECTS = [json.loads(line) for line in saved_objects("NAME").splitlines()]
PANELS = {
    (lens := panel["embeddableConfig"]["attributes"])["title"]: lens
    for one in OBJECTS
    if one["type"] == "dashboard"
    for panel in json.loads(one["attributes"]["panelsJSON"])
}
NUMERIC = {"double", "long", "integer"}
USABLE = {
    "terms": NUMERIC | {"keyword"},
    "range": NUMERIC,
    "sum": NUMERIC,
    "average": NUMERIC,
    "date_histogram": {"date"},
}


def test_every_reference_resolves_and_every_object_has_its_versions():
    assert Counter(one["type"] for one in OBJECTS) == {"index-pattern": 4, "dashboard": 3}
    known = {(one["type"], one["id"]) for one in OBJECTS}
    for one in OBJECTS:
        assert one["coreMigrationVersion"] and one["typeMigrationVersion"]
        assert {(reference["type"], reference["id"]) for reference in one["references"]} <= known
        for panel in json.loads(one["attributes"].get("panelsJSON", "[]")):
            lens = panel["embeddableConfig"]["attributes"]
            ((layer, _),) = lens["state"]["datasourceStates"]["formBased"]["layers"].items()
            (reference,) = lens["references"]
            assert reference["name"].endswith(layer)
            assert reference | {"name": f"{panel['panelIndex']}:{reference['name']}"} in one["references"]


def test_the_dashboards_show_the_usual_view():
    dashboards = [saved["attributes"] for saved in OBJECTS if saved["type"] == "dashboard"]
    searches = [json.loads(dashboard["kibanaSavedObjectMeta"]["searchSourceJSON"]) for dashboard in dashboards]
    assert {search["query"]["query"] for search in searches} == {f"not {HIDDEN_IN}: {View.USUAL}"}


def figures(engine, archive, lens):
    """What a panel shows: the aggregation that Lens makes of its columns, run on the node."""
    index = lens["references"][0]["id"].replace("dicomseek-NAME", archive.name)
    (layer,) = lens["state"]["datasourceStates"]["formBased"]["layers"].values()
    (mapping,) = engine.request("GET", f"/{index}/_mapping").values()
    aggregations = {}
    for column in (layer["columns"][key] for key in reversed(layer["columnOrder"])):
        kind, field, given = column["operationType"], column["sourceField"], column["params"]
        if kind == "count":
            continue
        assert mapping["mappings"]["properties"][field]["type"] in USABLE[kind]
        assert mapping["mappings"]["properties"][field].get("doc_values", True)
        options = {"field": field}
        if kind == "terms":
            options |= {"size": given["size"]} | ({"include": given["include"][0]} if given["includeIsRegex"] else {})
        elif kind == "range":
            options["ranges"] = [
                {end: one[end] for end in ("from", "to") if one[end] is not None} for one in given["ranges"]
            ]
        elif kind == "date_histogram":
            options |= {"calendar_interval": "year", "format": "yyyy"}
        aggregations = {
            "it": {kind.replace("average", "avg"): options} | ({"aggs": aggregations} if aggregations else {})
        }
    field, _, pattern = lens["state"]["query"]["query"].partition(": ")
    query = (
        {"exists": {"field": field}}
        if pattern == "*"
        else {"wildcard": {field: pattern}}
        if field
        else {"match_all": {}}
    )
    answer = engine.search(index, {"query": query, "size": 0, "track_total_hits": True, "aggs": aggregations})
    return plain(answer.get("aggregations", {}) | {"doc_count": answer["hits"]["total"]["value"]})


def plain(bucket):
    if "it" not in bucket:
        return bucket["doc_count"]
    if "value" in bucket["it"]:
        return bucket["it"]["value"]
    return {
        one.get("from", one.get("key_as_string", one["key"])): plain(one)
        for one in bucket["it"]["buckets"]
        if one["doc_count"]
    }


def expected():
    """The same figures from the headers themselves."""
    keywords = """PatientID PatientSex PatientBirthDate StudyInstanceUID StudyDate SeriesInstanceUID Modality
        BodyPartExamined Manufacturer ManufacturerModelName StationName SliceThickness MagneticFieldStrength
        CTDIvol""".split()
    rows = [
        {one: header[named(one).key][1] for one in keywords if named(one).key in header}
        for header in made_up_instances()
    ]
    series, studies = ([*{row[uid]: row for row in rows}.values()] for uid in ("SeriesInstanceUID", "StudyInstanceUID"))
    dated, ages, doses = (
        [row for row in studies if row["StudyDate"] != "20230231"],
        defaultdict(Counter),
        defaultdict(list),
    )
    for row in dated:
        ages[min((int(row["StudyDate"]) - int(row["PatientBirthDate"])) // 100_000 * 10, 90)][row["PatientSex"]] += 1
    for row in (row for row in rows if "CTDIvol" in row):
        doses[row["BodyPartExamined"]].append(float(row["CTDIvol"]))

    def by(some, keyword, convert=str):
        return Counter(convert(row[keyword]) for row in some if keyword in row)

    def series_by(keyword, convert):
        pairs = {(row["SeriesInstanceUID"], convert(row[keyword])) for row in rows if keyword in row}
        return Counter(value for _, value in pairs)

    faulty = by(rows, "StudyInstanceUID")
    invalid = {"invalid:StudyDate": faulty["2.25.1000000000019"], "invalid:PatientWeight": faulty["2.25.1000000000031"]}
    return {
        "Patients": len(by(rows, "PatientID")),
        "Studies": len(studies),
        "Instances": len(rows),
        "Studies over time": by(dated, "StudyDate", lambda date: date[:4]),
        "Studies by modality": Counter(
            modality for _, modality in {(row["StudyInstanceUID"], row["Modality"]) for row in rows}
        ),
        "Series by body part": by(series, "BodyPartExamined"),
        "Studies by age and sex": ages,
        "Series by manufacturer": by(series, "Manufacturer"),
        "Series by model": by(series, "ManufacturerModelName"),
        "Series by station": by(series, "StationName"),
        "Series by slice thickness (mm)": series_by("SliceThickness", float),
        "Series by field strength (T)": series_by("MagneticFieldStrength", float),
        "Series by CT dose (CTDIvol, mGy)": series_by("CTDIvol", lambda dose: float(dose) // 10 * 10),
        "Mean CT dose by body part (mGy)": pytest.approx({part: mean(its) for part, its in doses.items()}),
        "Studies with * or ? in an ID or name": 2,
        "Studies with * or ?, by attribute": {"wildcard:AccessionNumber": 1, "wildcard:PatientName": 1},
        "Instances with invalid values": sum(invalid.values()),
        "Instances with invalid values, by attribute": invalid,
        "PatientIDs with differing details, by attribute": {"disagree:PatientName": 1},
    }


def test_each_panel_gives_the_right_figures(engine, made_up, archive, tmp_path):
    for title, figure in (of_the_demo := expected()).items():
        assert figures(engine, made_up, PANELS[title]) == figure, title

    # These need files, and faults that the demo lacks.
    stored = [
        instance(1, 1, 1, AccessionNumber="A"),
        instance(1, 1, 2, ImageComments=b"\xe4"),
        instance(2, SeriesInstanceUID="2.25.1.1"),
    ]
    paths = [write(tmp_path / str(number), one) for number, one in enumerate(stored)]
    archive.index(paths)
    size = sum(path.stat().st_size for path in paths)
    of_files = {
        "Size of the files": size,
        "Size by modality": {"OT": size},
        "Instances with a doubtful character set": 1,
        "Instances with a doubtful character set, by attribute": {"guessed:ImageComments": 1},
        "Studies whose instances disagree": 1,
        "Studies whose instances disagree, by attribute": {"disagree:AccessionNumber": 1},
        "Series UIDs by their number of studies: more than one is reuse": {"2.25.1.1": 2},
    }
    assert {title: figures(engine, archive, PANELS[title]) for title in of_files} == of_files
    assert set(of_the_demo) | set(of_files) == set(PANELS)


def test_a_name_typed_into_discover_without_its_accents_finds_the_patient(engine, made_up):
    as_kibana_asks = {"multi_match": {"type": "best_fields", "query": "schroder", "lenient": True}}
    assert (
        engine.count(f"{made_up.name}-patients", as_kibana_asks)
        == made_up.count(PatientName="Schröder*", level="patient")
        > 0
    )


def test_installing_and_exporting():
    with kibana("elastic", "hunter2") as server:
        arguments = ["kibana", "--index", "ct", "--kibana-url", server.url + "/s/space"]
        assert "refused the credentials" in call(*arguments).stderr
        for _ in ("new", "over itself"):
            assert "Installed 7 objects" in call(*arguments, "--password", "hunter2").stderr
        exported = call("kibana", "--index", "ct", "--export", "-").stdout
        assert list(server.objects.values()) == list(map(json.loads, exported.splitlines()))
        server.broken.add("dicomseek-ct-quality")
        result = call(*arguments, "--password", "hunter2")
        assert result.exit_code == 1 and "dicomseek-ct-quality (conflict)" in result.stderr


def test_credentials_in_the_url_of_the_cluster_count():
    with kibana("me", "p@ss") as server:
        result = call("kibana", "--kibana-url", server.url, "--url", "https://me:p%40ss@127.0.0.1:9200")
        assert "Installed 7 objects" in result.stderr


def test_the_ca_of_the_cluster_is_trusted_beside_the_usual_ones(tmp_path, monkeypatch):
    (tmp_path / "public").mkdir()
    public, of_the_cluster = self_signed(tmp_path / "public"), self_signed(tmp_path)

    def installing(certificate_and_key):
        with kibana("elastic", "x", certificate_and_key) as server:
            return call("kibana", "--kibana-url", server.url, "--password", "x", "--ca-cert", of_the_cluster[0]).stderr

    assert "Installed" in installing(of_the_cluster) and "TLS to Kibana" in installing(public)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(public[0]))
    assert "Installed" in installing(public)
