import pytest

from dicomseek.values.scalars.units import unit_of


@pytest.mark.parametrize(
    ("number", "unit", "same_number", "same_unit"),
    [
        (1, "cm", 10, "mm"),
        (0.1, "cm", 1, "mm"),
        (1, "Gy.m", 100000, "mGy.cm"),
        (1, "mGycm", 1, "mGy.cm"),
        (1, "mGy*cm", 1, "mGy cm"),
        (1, "Gym2", 100000, "dGy.cm2"),
        (1, "Gy.cm^2", 100, "µGy·m²"),
        (1, "uAs", 0.001, "mA.s"),
        (1, "mAs", 1, "mC"),
        (1, "ml", 1000, "mm3"),
        (1, "cc", 1, "mL"),
        (1, "mCi", 37, "MBq"),
        (1, "h", 3600000, "ms"),
        (60, "{beats}/min", 1, "Hz"),
        (1, "{pulse}/s", 1, "pulse/s"),
        (1, "s-1", 1, "/s"),
        (50, "%", 0.5, "{ratio}"),
        (1, "mg/dl", 0.01, "g/l"),
        (1, "{SUVbw}g/ml", 1, "g/cm3"),
        (1, "ml/(min.m2)", 1, "ml/min/m2"),
        (1, "HU", 1, "[hnsf'U]"),
        (1, "X-ray sources", 1, "{X-Ray sources}"),
        (1, "mmHg", 133.322, "Pa"),
        (1, "[in_i]", 25.4, "mm"),
    ],
)
def test_equal_quantities_have_the_same_number_in_base_units(number, unit, same_number, same_unit):
    first = unit_of(unit)
    second = unit_of(same_unit)
    assert (first.kind, first.in_base_units(number)) == (second.kind, second.in_base_units(same_number))


@pytest.mark.parametrize(
    ("unit", "other"),
    [("Gy", "Sv"), ("Bq", "Hz"), ("mm", "mm2"), ("mGy", "mGy.cm"), ("{pixels}", "1"), ("deg", "1"), ("Cel", "K")],
)
def test_units_of_different_kinds(unit, other):
    assert unit_of(unit).kind != unit_of(other).kind


@pytest.mark.parametrize(
    "unit", ["", "banana", "MM", "mm//s", "m/0", "(mm", "kdeg", "mm9", "m." * 40 + "m", "()", "\n/"]
)
def test_an_unknown_unit(unit):
    assert unit_of(unit) is None
