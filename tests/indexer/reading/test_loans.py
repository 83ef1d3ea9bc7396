"""Both ways of reading lend the same values."""

import orjson
import pytest

from dicomseek.indexer.documents.instance import document_of
from dicomseek.indexer.reading.reader import Reader
from tests.factory import EXPLICIT, IMPLICIT, file_bytes, instance
from tests.indexer.reading.test_reader import distinct, read
from tests.query import generated_homes
from tests.query.test_against_the_matcher import generated_instances

ODD_DATETIMES = ["20230614103058.25", "20230231103058", "20230614253058", "20230614103060", "2023061410305812345"]


@pytest.mark.parametrize(("syntax", "undefined"), [(EXPLICIT, False), (EXPLICIT, True), (IMPLICIT, True)])
def test_the_quick_reader_lends_what_the_general_one_does(syntax, undefined):
    stored = list(generated_instances(0, generated_homes))
    for text in ODD_DATETIMES:
        frame = {"FrameContentSequence": [{"FrameAcquisitionDateTime": text}]}
        stored += [instance(AcquisitionDateTime=text), instance(PerFrameFunctionalGroupsSequence=[frame, frame])]
    reader = Reader()
    borrowing = 0
    for attributes in stored:
        quick = read(file_bytes(attributes, syntax, undefined), reader)
        general = orjson.loads(document_of(orjson.loads(quick["header"])).body)
        of_the_file = {"origin": None, "size": None}
        assert distinct(quick) | of_the_file == distinct(general) | of_the_file
        borrowing += any(flag.startswith("borrowed:") for flag in quick["flags"])
    assert borrowing > len(stored) / 2
