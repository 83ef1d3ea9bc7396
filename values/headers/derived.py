"""Values that no file states, and that follow from those that it does."""

import math

from dicomseek.values.headers.header import Element, Header, text_of
from dicomseek.values.scalars import numbers, times
from dicomseek.values.scalars.mending import mended
from dicomseek.values.scalars.numbers import Number

DERIVED_FROM = {"ImagePlane": ("ImageOrientationPatient",), "AgeAtStudy": ("PatientAge", "PatientBirthDate")}
PATIENT_AGE, _BIRTH_DATE, _STUDY_DATE = "00101010", "00100030", "00080020"

# By the axis of the patient that the normal lies along (PS3.3 C.7.6.2.1.1).
_PLANES = ("SAGITTAL", "CORONAL", "AXIAL")
_LEAST_COSINE = 0.8


def image_plane(cosines: list[Number]) -> str:
    """Empty if the row and the column span no plane."""
    if len(cosines) != 6:
        return ""
    row, column = cosines[:3], cosines[3:]
    normal = [abs(row[a] * column[b] - row[b] * column[a]) for a, b in ((1, 2), (2, 0), (0, 1))]
    if not 0 < (length := math.hypot(*normal)) < math.inf:
        return ""
    return _PLANES[normal.index(max(normal))] if max(normal) >= _LEAST_COSINE * length else "OBLIQUE"


def years_at_study(header: Header) -> float | None:
    """As stated. Else from the dates, as it would be stated: in whole years, but an infant's in months or days."""
    if (stated := numbers.years(mended("AS", text_of(header, PATIENT_AGE)))) is not None:
        return stated
    born, studied = (times.date_span(mended("DA", text_of(header, tag))) for tag in (_BIRTH_DATE, _STUDY_DATE))
    if not born or not studied or born > studied:
        return None
    first, last = times.dicom_date(born.first), times.dicom_date(studied.first)
    months = (int(last[:4]) - int(first[:4])) * 12 + int(last[4:6]) - int(first[4:6]) - (last[6:] < first[6:])
    if months >= 24:
        return float(months // 12)
    return numbers.in_years(months, "M") if months else numbers.in_years((studied.first - born.first) // times.DAY, "D")


def age_at_study(header: Header) -> list[Element]:
    return [] if (years := years_at_study(header)) is None else [["DS", numbers.number_text(years)]]
