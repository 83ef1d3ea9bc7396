"""Containers are recognized, named and skipped in a bucket as they are on a disk."""

import pytest

from dicomseek import Archive
from tests.sources.buckets.test_buckets import bucket, store  # noqa: F401 - fixtures
from tests.sources.containers.test_layouts import FILES, PROGRAM, SEVEN_ZIP, encrypted_zip, multipart, zipped


@pytest.mark.long
def test_containers_in_a_bucket(archive, bucket):  # noqa: F811
    bucket.put("locked", encrypted_zip())
    bucket.put("setup", PROGRAM + zipped(FILES[0]))
    bucket.put("answer", multipart(FILES[1]))
    bucket.put("old/a.7z", SEVEN_ZIP)
    with Archive(archive.name, skip=["old"]) as skipping:
        report = skipping.index(bucket.url)
    (failure,) = report.failures
    assert failure.source.startswith(f"{bucket.url}/locked!/") and "encrypted" in failure.cause
    assert (report.indexed, report.skipped_by_kind["pattern"]) == (2, 1)
    assert [dataset.PixelData for dataset in archive.retrieve()] == [PROGRAM[2:]] * 2
