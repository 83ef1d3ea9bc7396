"""Values that no file states, and that follow from those that it does."""

import math

from dicomseek.values.headers.header import Element, Header, text_of
from dicomseek.values.scalars import numbers, times
from dicomseek.values.scalars.mending import mended
from dicomseek.values.scalars.numbers import Number

DERIVED_FROM = {
    "ImagePlane": ("ImageOrientationPatient",),
    "AgeAtStudy": ("PatientAge", "PatientBirthDate"),
    "SliceGaps": ("ImagePositionPatient", "ImageOrientationPatient"),
}
PATIENT_AGE = "00101010"
_BIRTH_DATE = "00100030"
_STUDY_DATE = "00080020"
_MONTHS_OF_INFANCY = 24
# What systems write for an unknown birth date: day zero of Delphi and OLE, of Excel and of SQL Server, the start of the
# century as anonymizers write it, the least 32-bit Unix time, and day zero of classic Mac OS. Earlier dummies, such as
# 00010101, 17530101 and 18581117, give an age that nobody reaches. 19700101 is left out, as many were born on it.
_DUMMY_BIRTH_DATES = frozenset({"18991230", "18991231", "19000101", "19010101", "19011213", "19040101"})
_MOST_YEARS = 120

# By the axis of the patient that the normal lies along (PS3.3 C.7.6.2.1.1).
_PLANES = ("SAGITTAL", "CORONAL", "AXIAL")
_LEAST_COSINE = 0.8


def image_plane(cosines: list[Number]) -> str:
    """The name of the plane that an ImageOrientationPatient lies in. Empty if its row and column span no plane."""
    if len(cosines) != 6:
        return ""
    row = cosines[:3]
    column = cosines[3:]
    normal = [abs(row[a] * column[b] - row[b] * column[a]) for a, b in ((1, 2), (2, 0), (0, 1))]  # The cross product.
    length = math.hypot(*normal)
    if not 0 < length < math.inf:
        return ""
    largest = max(normal)
    return _PLANES[normal.index(largest)] if largest >= _LEAST_COSINE * length else "OBLIQUE"


def years_at_study(header: Header) -> float | None:
    """The patient's age in years, from PatientAge or else from the dates of birth and study.

    A stated age of zero often means that none was entered, so the dates go before it.
    """
    age = mended("AS", text_of(header, PATIENT_AGE))
    stated = numbers.years(age)
    if stated:
        return stated
    born = times.date_span(mended("DA", text_of(header, _BIRTH_DATE)))
    if not born:
        return stated
    studied = times.date_span(mended("DA", text_of(header, _STUDY_DATE)))
    from_dates = _years_between(born, studied) if studied else None
    if from_dates is None and age != "000Y":  # 000D is how a newborn's age is written.
        return stated
    return from_dates


def _years_between(born: times.Span, studied: times.Span) -> float | None:
    """The age on the day of the study, or None if the birth date is a dummy.

    It is rounded down as it would be stated: to whole years, but an infant's to months or days.
    """
    birth_date = times.dicom_date(born.first)
    months = _whole_months(birth_date, times.dicom_date(studied.first))
    if born > studied or birth_date in _DUMMY_BIRTH_DATES or months // 12 > _MOST_YEARS:
        return None
    if months >= _MONTHS_OF_INFANCY:
        return float(months // 12)
    if months:
        return numbers.in_years(months, "M")
    return numbers.in_years((studied.first - born.first) // times.DAY, "D")


def _whole_months(first: str, last: str) -> int:
    """The number of whole months between two dates in the form YYYYMMDD."""
    years = int(last[:4]) - int(first[:4])
    months = years * 12 + int(last[4:6]) - int(first[4:6])
    return months - 1 if last[6:] < first[6:] else months


def age_at_study(header: Header) -> list[Element]:
    """The element of AgeAtStudy, if the age is known."""
    years = years_at_study(header)
    return [] if years is None else [["DS", numbers.number_text(years)]]
