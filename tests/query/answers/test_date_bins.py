import pytest

from dicomseek.query.answers.date_bins import DAYS, MONTHS, YEARS
from dicomseek.values.scalars import times


def day(text):
    return times.date_span(text).first


@pytest.mark.parametrize(
    ("bins", "date", "label", "last"),
    [
        (DAYS, "20240229", "2024-02-29", "20240229"),
        (MONTHS, "20240201", "2024-02", "20240229"),
        (MONTHS, "20230228", "2023-02", "20230228"),
        (YEARS, "20230101", "2023", "20231231"),
        (YEARS, "00010101", "0001", "00011231"),
        (YEARS, "99990601", "9999", "99991231"),
    ],
)
def test_the_bin_of_a_day(bins, date, label, last):
    assert bins.label(day(date)) == label
    assert bins.last_day(day(date)) == day(last)


def test_no_bin_is_skipped_between_two_days():
    assert list(MONTHS.labels(day("20231231"), day("20240301"))) == ["2023-12", "2024-01", "2024-02", "2024-03"]
    assert list(YEARS.labels(day("99981231"), day("99991231"))) == ["9998", "9999"]
