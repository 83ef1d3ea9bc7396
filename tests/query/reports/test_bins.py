from hypothesis import given
from hypothesis import strategies as st

from dicomseek.mappings import content
from dicomseek.values.codecs.datasets import to_header
from dicomseek.values.dictionary.concepts import Aspect
from dicomseek.values.dictionary.vr import Kind
from tests.factory import dataset
from tests.query.reports.making import DLP, DOSE_REPORT, number, report

SLOT = content.place_of(Aspect.VALUE).values[Kind.NUMBER]
NUMBERS = st.one_of(st.integers(-40, 40).map(lambda whole: whole / 8), st.floats(-1e300, 1e300))


@given(NUMBERS, st.none() | NUMBERS, st.none() | NUMBERS)
def test_the_ranges_find_a_number_exactly_if_it_lies_between_the_ends(stored, least, greatest):
    header = to_header(dataset(report(1, DOSE_REPORT, number(DLP, repr(stored), "1"))))
    terms = [term[term.index(":") :] for term in content.entries_of_report(header).terms]
    ends = [None if end is None else SLOT.encode(end) for end in (least, greatest)]
    is_found = any(
        first <= term <= last for first, last in content.ranges_with_bins(SLOT.prefix, *ends) for term in terms
    )
    assert is_found == ((least is None or least <= stored) and (greatest is None or stored <= greatest))
