"""A value that is converted once gives what converting it for each document would."""

import pytest

from dicomseek.indexer.documents import forms
from dicomseek.mappings import fields
from dicomseek.mappings.entries import Entries
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level

NUMBERS = ["1", "0", "-0", "-0.0", "007", "1.50", "+1", " 2 ", "1e3", "2,5", "9007199254740993", "1\\2", "x", "", "١"]
VALUES = {
    "SliceThickness": NUMBERS,
    "SeriesNumber": NUMBERS,
    "Rows": ["512", "0"],
    "SeriesInstanceUID": ["1.2.3", "1.02", "1.2\0", "1.2\\1.3", "x", ""],
    "SeriesDate": ["20240131", "20240231", "2024", "2024.01.31", "00000000", "٢٠٢٤٠١٣١", ""],
    "SeriesTime": ["00", "0101", "120000.5", "235960", "246000", "12:00:00", "1", "-1", "120000.1234567", ""],
    "PatientAge": ["045Y", "45", "junk"],
    "OperatorsName": ["Ünal^Ay=甲\\Berg"],
    "SeriesDescription": ["Schädel  nativ"],
    "PixelSpacing": ["0.5\\0.5", "\\1"],
}


@pytest.mark.parametrize(("keyword", "text"), [(keyword, text) for keyword in VALUES for text in VALUES[keyword]])
def test_both_forms_of_a_value(keyword, text):
    attribute = attributes.named(keyword)
    in_fields = Entries(Level.SERIES)
    in_fields.add_element(fields.place(attribute), [attribute.vr, text], None)
    in_terms = Entries(Level.SERIES)
    in_terms.add_element(fields.place_in_terms(attribute), [attribute.vr, text], None)

    found = forms.of_value(attribute.key, (attribute.vr, text), None)
    assert repr(dict(found.fields)) == repr(in_fields.field_values())
    by_position = f"{attribute.key}:"
    assert {term for term in found.nested_terms if not term.startswith(by_position)} == set(in_terms.terms)
    assert set(found.flags) - {f"several:{keyword}"} == set(in_fields.flags) - {f"several:{keyword}"}
