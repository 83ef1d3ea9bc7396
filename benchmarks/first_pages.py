"""Timing first pages with their counts, in a small archive and a large one that take turns."""

import json
import statistics
from enum import Enum
from typing import NamedTuple
from urllib.parse import urlencode

from benchmarks import harness
from benchmarks.tables import print_table
from dicomseek.backend import Backend

_ROUNDS = 21
_SECONDS_FOR_ROUNDS = 3


class Way(Enum):
    QIDO = ""
    PAGE = ", the page with its facets"
    ROWS = ", the page's rows"


class Question(NamedTuple):
    level: str
    keys: str
    matches: int
    way: Way = Way.QIDO
    text: str = ""

    @property
    def name(self) -> str:
        asked = f"the text `{self.text}`" if self.text else f"`{self.keys}`"
        return f"{self.level.title()}{self.way.value}: {asked}"

    def ask(self, client: harness.Client) -> int:
        """The first page. Returns the count that came with it."""
        if self.way is Way.QIDO:
            keys = urlencode([tuple(key.split("=")) for key in self.keys.split()])
            client.get(f"dicomweb/{'studies' if self.level == 'study' else 'series'}?{keys}&limit=100&totalcount=true")
            return int(client.headers["x-total-count"])
        asked = urlencode([("level", self.level), ("q", self.text), *(("key", key) for key in self.keys.split())])
        if self.way is Way.PAGE:
            client.get(f"page/facets?{asked}")
        return int(json.loads(client.get(f"page/results?{asked}"))["total"])


class Subject(NamedTuple):
    size: str
    archive: Backend
    port: int
    groups: list[list[Question]]
    """The first of each group has a key of the level's own, and the others are set against it."""


def _timed(subject: Subject, question: Question) -> float:
    # The server closes a connection that is idle while the other archive answers a slow question.
    client = harness.Client(subject.port, "")
    client.get("health")
    harness.forget_requests(subject.archive)
    counts = []
    took = harness.seconds(lambda: counts.append(question.ask(client)))
    if counts != [question.matches]:
        raise SystemExit(f"{question.name}: {counts[0]} were counted, and there are {question.matches}.")
    return took


def first_pages(small: Subject, large: Subject) -> None:
    """The sizes and the questions take turns. A question that takes seconds is asked once."""
    subjects = small, large
    rows = []
    for groups in zip(small.groups, large.groups, strict=True):
        times: list[list[list[float]]] = [[[] for _ in group] for group in groups]
        for _ in range(_ROUNDS):
            for subject, group, group_times in zip(subjects, groups, times, strict=True):
                for question, taken in zip(group, group_times, strict=True):
                    if sum(taken) <= _SECONDS_FOR_ROUNDS:
                        taken.append(_timed(subject, question))
        few, many = ([statistics.median(taken) for taken in group_times] for group_times in times)
        for at, question in enumerate(groups[-1]):
            ratios = f"{many[at] / many[0]:.1f}", f"{many[at] / few[at]:.1f}"
            rows.append(
                [question.name, f"{question.matches:,}", f"{few[at] * 1000:,.0f}", f"{many[at] * 1000:,.0f}", *ratios]
            )
    head = ["A first page with its count", "Matches", f"{small.size}, ms", f"{large.size}, ms", "Ratio", "Growth"]
    print_table(head, rows)
