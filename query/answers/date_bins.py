"""Days, months and years as the bins of a chart. A day is the microseconds at its midnight, as in `times`."""

from collections.abc import Iterator
from dataclasses import dataclass

from dicomseek.values.scalars import times


@dataclass(frozen=True, slots=True)
class DateBins:
    unit: str
    """As the engine's `calendar_interval` names it."""
    most_days: int
    """Of the longest bin."""
    label_length: int
    """How many characters of an ISO date name a bin."""

    def label(self, day: int) -> str:
        """The name of the bin that holds this day, such as 2024-02."""
        return times.iso_date(day)[: self.label_length]

    def first_day(self, day: int) -> int:
        """The first day of the bin that holds this day."""
        label = self.label(day)
        first = max(day - (self.most_days - 1) * times.DAY, times.FIRST_DAY)
        while self.label(first) != label:
            first += times.DAY
        return first

    def last_day(self, day: int) -> int:
        """The last day of the bin that holds this day."""
        label = self.label(day)
        last = min(day + (self.most_days - 1) * times.DAY, times.LAST_DAY)
        while self.label(last) != label:
            last -= times.DAY
        return last

    def labels(self, first_day: int, last_day: int) -> Iterator[str]:
        """The names of all bins from that of the first day to that of the last."""
        day = first_day
        while day <= last_day:
            yield self.label(day)
            day = self.last_day(day) + times.DAY


DAYS = DateBins("day", most_days=1, label_length=len("YYYY-MM-DD"))
MONTHS = DateBins("month", most_days=31, label_length=len("YYYY-MM"))
YEARS = DateBins("year", most_days=366, label_length=len("YYYY"))
