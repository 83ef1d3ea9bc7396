"""Moving the dates and times of an answer to the time zone that was asked for."""

from collections.abc import Sequence
from datetime import tzinfo

from dicomseek.query.matcher import SOME_DAY
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import Header, split_values, text_of
from dicomseek.values.scalars import times
from dicomseek.values.scalars.mending import mended


def offset_text(zone: tzinfo) -> str:
    """The zone as a value of Timezone Offset From UTC, such as -0330."""
    offset = times.to_local(0, zone) // times.MINUTE
    sign = "-" if offset < 0 else "+"
    hours, minutes = divmod(abs(offset), 60)
    return f"{sign}{hours:02}{minutes:02}"


def in_zone(answer: Header, stored: Header, source: tzinfo, target: tzinfo) -> Header:
    """The answer on another zone's clock. A date moves only together with its time."""
    shifted = dict(answer)
    for tag, (vr, value, *_) in answer.items():
        if vr == "SQ":
            shifted[tag] = [vr, [in_zone(item, item, source, target) for item in value]]
        elif vr == "DT" and value:
            texts = [_shifted_datetime(text, source, target) for text in split_values(value, vr)]
            shifted[tag] = [vr, "\\".join(texts)]
        elif vr == "TM" and value:
            date = attributes.date_of(attributes.public(tag))
            dates = split_values(text_of(stored, date.key), "DA") if date else []
            dates, clocks = _shifted_pairs(dates, split_values(value, vr), source, target)
            shifted[tag] = [vr, "\\".join(clocks)]
            if date and date.key in answer:
                shifted[date.key] = ["DA", "\\".join(dates)]
    return shifted


def _shifted_pairs(
    dates: Sequence[str], clocks: Sequence[str], source: tzinfo, target: tzinfo
) -> tuple[list[str], list[str]]:
    new_dates = list(dates)
    new_clocks = list(clocks)
    for position, stored_clock in enumerate(clocks):
        clock = mended("TM", stored_clock)
        if time := times.time_span(clock):
            day = times.date_span(mended("DA", dates[position])) if position < len(dates) else None
            moment = times.shift((day.first if day else SOME_DAY) + time.first, source, target)
            new_clocks[position] = times.dicom_time(moment, like=clock)
            if day:
                new_dates[position] = times.dicom_date(moment)
    return new_dates, new_clocks


def _shifted_datetime(text: str, source: tzinfo, target: tzinfo) -> str:
    """A DT value in the target zone. One that is invalid, has no time or has its own offset stays as it is."""
    date_length = len("YYYYMMDD")
    valid = mended("DT", text)
    parsed = times.datetime_span(valid)
    if not parsed or len(text) <= date_length:
        return text
    span, own_zone = parsed
    if own_zone:
        return text
    moment = times.shift(span.first, source, target)
    return times.dicom_date(moment) + times.dicom_time(moment, like=valid[date_length:])
