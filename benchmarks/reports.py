"""One comparison on a content item beside a key of the level's own, in generated CT dose reports.

uv run --all-extras python -m benchmarks.reports
"""

import json
import random
import statistics
import tempfile
from functools import partial
from pathlib import Path
from urllib.parse import urlencode

import click
import orjson

from benchmarks import harness, loading
from benchmarks.tables import print_table
from dicomseek import Archive
from dicomseek.cli.demo_data.made_up import header_with
from dicomseek.values.codecs.dicom_json import to_json

_ROUNDS = 21
_REPORTS_IN_A_FILE = 2000
_OWN_KEYS = {"study": "StudyDate>=20{}0101", "series": "SeriesDate>=20{}0101", "instance": "ContentDate>=20{}0101"}
_KEYS = ["SR[113813]>1{}0", "SR[CT Dose Length Product Total]>1.{}Gy.cm", "SR[CT Acquisition][DLP]>4{}"]


def _item(value_type: str, code: str, meaning: str, **values: object) -> dict:
    name = header_with(CodeValue=code, CodingSchemeDesignator="DCM", CodeMeaning=meaning)
    return header_with(RelationshipType="CONTAINS", ValueType=value_type, ConceptNameCodeSequence=[name], **values)


def _number(code: str, meaning: str, value: float, unit: str) -> dict:
    unit_code = header_with(CodeValue=unit, CodingSchemeDesignator="UCUM", CodeMeaning=unit)
    measured = header_with(NumericValue=f"{value:.2f}", MeasurementUnitsCodeSequence=[unit_code])
    return _item("NUM", code, meaning, MeasuredValueSequence=[measured])


def _report(number: int) -> tuple[dict, list[float]]:
    """A report of one to three scans in a study of its own, and the DLP of each scan."""
    chance = random.Random(number)
    doses = [round(chance.lognormvariate(5.8, 0.7), 2) for _ in range(chance.randint(1, 3))]
    content = [_number("113813", "CT Dose Length Product Total", sum(doses), "mGy.cm")]
    for dose in doses:
        kvp = _number("113733", "KVP", chance.choice([80, 100, 120]), "kV")
        values = [kvp, _number("113838", "DLP", dose, "mGy.cm")]
        content.append(_item("CONTAINER", "113819", "CT Acquisition", ContentSequence=values))
    day = f"20{chance.randint(10, 25)}{chance.randint(1, 12):02}{chance.randint(1, 28):02}"
    uids = {f"{level}InstanceUID": f"2.25.{number}.{at}" for at, level in enumerate(("Study", "Series", "SOP"))}
    dates = dict.fromkeys(("StudyDate", "SeriesDate", "ContentDate"), day)
    root = _item("CONTAINER", "113701", "X-Ray Radiation Dose Report", ContentSequence=content)
    return root | header_with(PatientID=str(number // 2), Modality="SR", **uids, **dates), doses


def _write(folder: Path, count: int) -> None:
    for start in range(0, count, _REPORTS_IN_A_FILE):
        numbers = range(start, min(start + _REPORTS_IN_A_FILE, count))
        lines = [orjson.dumps(to_json(_report(number)[0])) for number in numbers]
        (folder / f"{start:07}.jsonl").write_bytes(b"\n".join(lines))


def _first_page(client: harness.Client, level: str, key: str) -> int:
    return json.loads(client.get(f"page/results?{urlencode({'level': level, 'key': key})}"))["total"]


@click.command()
@click.option("--reports", "count", default=100_000)
@click.option("--keep", is_flag=True, help="Keep the index, for the next run.")
def main(count: int, keep: bool) -> None:
    backend = harness.backend(f"reports-{count}")
    backend.prepare()
    name = backend.indices.name
    if Archive(name).status().studies != count:
        with tempfile.TemporaryDirectory() as folder:
            _write(Path(folder), count)
            harness.index_afresh(backend, Path(folder))
    loading.wait_for_merges(backend)
    over_1000 = sum(round(sum(_report(number)[1]), 2) > 1000 for number in range(count))
    rows = []
    with harness.serving(backend) as (port, _):
        client = harness.Client(port, "")
        for level, own_key in _OWN_KEYS.items():
            if _first_page(client, level, "SR[113813]>1000") != over_1000:
                raise SystemExit("The count differs from that of the generated numbers.")
            times: dict[str, list[float]] = {key: [] for key in (own_key, *_KEYS)}
            for number in range(_ROUNDS):  # Each round has other bounds, so that no cache answers.
                backend.engine.request("POST", f"/{name}-*/_cache/clear?request=true")
                for key, taken in times.items():
                    taken.append(harness.seconds(partial(_first_page, client, level, key.format(f"{number:02}"))))
            own, *others = map(statistics.median, times.values())
            rows.append([level.title(), f"{own * 1000:.0f}", *(f"{other / own:.1f}" for other in others)])
    print_table(["Level", "Its own key, ms", *(f"`{key.format('00')}`" for key in _KEYS)], rows)
    if not keep:
        backend.drop()


if __name__ == "__main__":
    main()
