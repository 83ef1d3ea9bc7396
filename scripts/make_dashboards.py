"""Write mappings/dashboards.ndjson with kb-dashboard-core, which needs Python 3.12.

uv run --no-project --python 3.12 --with kb-dashboard-core==0.4.1 scripts/make_dashboards.py
"""

from itertools import pairwise
from pathlib import Path

from kb_dashboard_core.dashboard.config import Dashboard
from kb_dashboard_core.dashboard_compiler import render

COUNT = {"aggregation": "count", "label": "Count"}
BYTES = {"aggregation": "sum", "field": "size", "label": "Size of the files", "format": {"type": "bytes"}}
BY_DATE = {"type": "date_histogram", "field": "StudyDate"}


def panel(title, level, width, height, **lens):
    return {
        "title": title,
        "size": {"w": width, "h": height},
        "lens": {"data_view": f"dicomseek-ARCHIVE-{level}", **lens},
    }


def figure(title, level, metric=COUNT, where=None):
    # The generator drops a filter that is put on the metric itself.
    query = {"query": {"kql": where}} if where else {}
    return panel(title, level, 12, 6, type="metric", primary=metric | {"label": title}, **query) | {"hide_title": True}


def values(field, size=12):
    return {"type": "values", "field": field, "size": size, "label": field}


def ranges(field, *bounds):
    steps = [{"from": low, "to": high} for low, high in pairwise(bounds)] + [{"from": bounds[-1]}]
    return {"type": "intervals", "field": field, "intervals": steps, "label": field}


def bars(title, level, dimension, width=24, metric=COUNT, **more):
    return panel(title, level, width, 13, type="bar", dimension=dimension, metrics=[metric], **more)


def flagged(title, level, flag):
    which = values("flags", 20) | {"include": [f"{flag}:.*"], "include_is_regex": True, "show_other_bucket": False}
    return panel(title, level, 24, 13, type="datatable", breakdowns=[which], metrics=[COUNT])


DASHBOARDS = {
    "archive": (
        "The archive",
        [
            *(figure(level.title(), level) for level in ("patients", "studies", "instances")),
            figure("Size of the files", "studies", BYTES),
            bars("Studies over time", "studies", BY_DATE, 48),
            bars("Studies by modality", "studies", values("ModalitiesInStudy")),
            bars("Series by body part", "series", values("BodyPartExamined")),
            bars(
                "Studies by age and sex",
                "studies",
                ranges("age", *range(0, 100, 10)),
                breakdown=values("PatientSex", 3),
            ),
            bars("Size by modality", "series", values("Modality"), metric=BYTES),
        ],
    ),
    "scanners": (
        "Scanners and protocols",
        [
            bars("Series by manufacturer", "series", values("Manufacturer"), 16),
            bars("Series by model", "series", values("ManufacturerModelName"), 16),
            bars("Series by station", "series", values("StationName"), 16),
            bars("Series by slice thickness (mm)", "series", values("SliceThickness")),
            bars("Series by field strength (T)", "series", values("MagneticFieldStrength")),
            bars("Series by CT dose (CTDIvol, mGy)", "series", ranges("CTDIvol", *range(0, 80, 10))),
            bars(
                "Mean CT dose by body part (mGy)",
                "instances",
                values("BodyPartExamined"),
                metric={"aggregation": "average", "field": "CTDIvol", "label": "CTDIvol"},
                query={"kql": "CTDIvol: *"},
            ),
        ],
    ),
    "quality": (
        "Data quality",
        [
            figure("Studies with * or ? in an ID or name", "studies", where="flags: wildcard*"),
            figure("Instances with invalid values", "instances", where="flags: invalid*"),
            figure("Instances with a doubtful character set", "instances", where="flags: guessed*"),
            figure("Studies whose instances disagree", "studies", where="flags: disagree*"),
            flagged("Studies with * or ?, by attribute", "studies", "wildcard"),
            flagged("Instances with invalid values, by attribute", "instances", "invalid"),
            flagged("Instances with a doubtful character set, by attribute", "instances", "guessed"),
            flagged("Studies whose instances disagree, by attribute", "studies", "disagree"),
            flagged("PatientIDs with differing details, by attribute", "patients", "disagree"),
            panel(
                "Series UIDs by their number of studies: more than one is reuse",
                "series",
                24,
                13,
                type="datatable",
                breakdowns=[values("SeriesInstanceUID", 10) | {"show_other_bucket": False}],
                metrics=[COUNT],
            ),
        ],
    ),
}


def main() -> None:
    lines = []
    for name, (title, panels) in DASHBOARDS.items():
        dashboard = {
            "id": f"dicomseek-ARCHIVE-{name}",
            "name": f"DICOM (ARCHIVE): {title}",
            "time_range": {"from": "now-40y", "to": "now"},
            # An entity with rejected instances has several documents, and would be counted once for each.
            "query": {"kql": "not hidden_in: usual"},
            "panels": panels,
        }
        rendered = render(Dashboard.model_validate(dashboard))
        lines.append(
            rendered.model_dump_json(by_alias=True, exclude={"created_at", "updated_at", "created_by", "updated_by"})
        )
    (Path(__file__).parent.parent / "mappings" / "dashboards.ndjson").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
