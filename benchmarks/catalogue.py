"""The series table of the NCI Imaging Data Commons, from the package idc-index-data, as an archive and as a table."""

import re
import tempfile
import zlib
from functools import reduce
from pathlib import Path

import idc_index_data
import orjson
import pyarrow
import pyarrow.compute as compute
import pyarrow.parquet
from pydicom.datadict import dictionary_VR, tag_for_keyword

from benchmarks import harness, loading
from dicomseek import Archive
from dicomseek.backend import Backend

_COLUMNS = """PatientID PatientSex PatientAge StudyInstanceUID StudyDate StudyDescription SeriesInstanceUID SeriesDate
    SeriesNumber SeriesDescription Modality BodyPartExamined Manufacturer ManufacturerModelName SOPClassUID
    PhotometricInterpretation""".split()
_UNIQUE = {"patient": "PatientID", "study": "StudyInstanceUID", "series": "SeriesInstanceUID"}
_ROWS_IN_A_FILE = 5000
# The table has no sequence, so each instance repeats its Manufacturer in a ContributingEquipmentSequence.
_EQUIPMENT = "0018A001"
_MANUFACTURER = "00080070"

Rows = pyarrow.ChunkedArray
"""True for each row that passes a test."""


class Catalogue:
    """All the series of one patient in so many. Each series becomes one instance."""

    def __init__(self, one_in: int) -> None:
        table = pyarrow.parquet.read_table(idc_index_data.IDC_INDEX_PARQUET_FILEPATH, columns=_COLUMNS)
        columns = {name: compute.utf8_trim(table[name].cast("string").fill_null(""), " ") for name in _COLUMNS}
        columns |= {name: compute.replace_substring(columns[name], "-", "") for name in ("StudyDate", "SeriesDate")}
        taken = [zlib.crc32(patient.encode()) % one_in == 0 for patient in columns["PatientID"].to_pylist()]
        order = [("PatientID", "ascending"), ("StudyInstanceUID", "ascending")]
        self.table = pyarrow.table(columns).filter(taken).sort_by(order)
        self.archive: Backend = harness.backend(f"catalogue-{one_in}")

    def index(self) -> None:
        """An index that an earlier run has kept is used again."""
        self.archive.prepare()
        name = self.archive.indices.name
        if (status := Archive(name).status()).series != len(self.table) or status.unfinished:
            with tempfile.TemporaryDirectory() as folder:
                self._write(Path(folder))
                took = harness.index_afresh(self.archive, Path(folder)).seconds
            print(f"{len(self.table):,} series indexed in {took:.0f} s\n", flush=True)
        loading.wait_for_merges(self.archive)

    def _write(self, folder: Path) -> None:
        tags = {name: (f"{tag_for_keyword(name):08X}", dictionary_VR(name)) for name in [*_COLUMNS, "SOPInstanceUID"]}
        for number, batch in enumerate(self.table.to_batches(_ROWS_IN_A_FILE)):
            with (folder / f"{number:04}.jsonl").open("wb") as lines:
                for row in batch.to_pylist():
                    row["SOPInstanceUID"] = "2.25.1"
                    model = {tag: {"vr": vr, "Value": row[name].split("\\")} for name, (tag, vr) in tags.items()}
                    model[_EQUIPMENT] = {"vr": "SQ", "Value": [{_MANUFACTURER: model[_MANUFACTURER]}]}
                    lines.write(orjson.dumps(model) + b"\n")

    def forget_requests(self) -> None:
        harness.forget_requests(self.archive)

    def like(self, column: str, expression: str) -> Rows:
        return compute.match_substring_regex(self.table[column], rf"(?s)(^|\\) *({expression}) *(\\|$)")

    def between(self, column: str, first: str, last: str) -> Rows:
        dates = self.table[column]
        return both(self.like(column, r"\d{8}"), compute.greater_equal(dates, first), compute.less_equal(dates, last))

    def with_word(self, word: str) -> Rows:
        """In the columns that free text covers."""
        columns = "PatientID", "StudyDescription", "SeriesDescription"
        apart = rf"(?i)(^|[^a-z0-9]){re.escape(word)}($|[^a-z0-9])"
        return reduce(compute.or_, (compute.match_substring_regex(self.table[name], apart) for name in columns))

    def in_study_with(self, rows: Rows) -> Rows:
        studies = self.table["StudyInstanceUID"]
        return compute.is_in(studies, studies.filter(rows).unique())

    def count(self, level: str, *tests: Rows) -> int:
        """An entity counts if, for each test, one of its rows passes."""
        unique = self.table[_UNIQUE[level]]
        return len(set.intersection(*(set(unique.filter(rows).unique().to_pylist()) for rows in tests)))


def both(*tests: Rows) -> Rows:
    return reduce(compute.and_, tests)
