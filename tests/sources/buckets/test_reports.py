"""The text of a report in a bucket, which lies beyond the first read."""

from tests.factory import file_bytes
from tests.reports import lines, pdf, report


def test_a_report_in_a_bucket_is_searched(mock, archive):
    mock.objects = {"report": file_bytes(report(1, pdf(lines("No pneumothorax."), padding=4 << 20)))}
    assert archive.index("s3://scans").indexed == 1
    assert [study.PatientID for study in archive.search("pneumothorax")] == ["P1"]
