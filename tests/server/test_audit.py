"""What the audit log says was asked."""

import pytest

from tests.server.running import eventually


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("results?key=PatientAge>=65&key=Modality=CT", {"keys": {"PatientAge": ">=65", "Modality": "CT"}}),
        ("results?key=StudyDate>=2023&key=StudyDate<=2024", {"keys": {"StudyDate": [">=2023", "<=2024"]}}),
        ("facets?key=AccessionNumber!=&key=StudyID", {"keys": {"AccessionNumber": "!="}}),
        ("export?key=ProcedureCodeSequence.CodeValue!=A", {"keys": {"ProcedureCodeSequence.CodeValue": "!=A"}}),
        ("results?q=Mrs+X+Rows>5", {"text": "Mrs X Rows>5"}),
        ("values?of=PatientName&typed=k%C3%B6h", {"attribute": "PatientName", "typed": "köh"}),
    ],
)
def test_a_line_has_all_that_was_asked(retrieving, target, expected):
    assert retrieving.get(f"/page/{target}").status == 200
    eventually(lambda: any(expected.items() <= line.items() for line in retrieving.audit()))
