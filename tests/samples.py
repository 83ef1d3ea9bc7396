"""The sample files of pydicom and pydicom-data."""

import warnings
from functools import cache
from pathlib import Path

import data_store
import pydicom.data

PYDICOM = Path(pydicom.data.__file__).parent
FOLDERS = [PYDICOM / "test_files", PYDICOM / "charset_files", Path(data_store.__file__).parent / "data"]
UIDS = ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")


@cache
def instances():
    """The UIDs of each file in which pydicom finds all three."""
    found = {}
    for path in sorted(path for folder in FOLDERS for path in folder.rglob("*") if path.is_file()):
        try:
            with warnings.catch_warnings(action="ignore"):
                dataset = pydicom.dcmread(path, force=True, stop_before_pixels=True)
                uids = tuple(str(dataset.get(keyword) or "") for keyword in UIDS)
        except Exception:
            continue
        if all(uids):
            found[path] = uids
    assert len(found) > 200, "the tests that go through the samples would have little to check"
    return found
