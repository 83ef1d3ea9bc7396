"""What a run knows of the instances that it has written, so that their rollups need not fetch them again.

None of it is trusted. A variant is looked up by the hash that the index holds, and lifted values are used only if
their number of instances and their checksum are those that the index gives.
"""

import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from dicomseek.indexer.documents.fragments import header_of
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.documents.lifting import lifted_from
from dicomseek.mappings import lifted
from dicomseek.mappings.lifted import Lifted
from dicomseek.values.headers.header import Header

_BYTES_UNTIL_SETTLED = 16 << 20


@dataclass(slots=True)
class Known:
    """What some batches have written to one series. It is kept as bytes, which pass quickly between processes."""

    variants: dict[str, bytes] = field(default_factory=dict)
    parts: list[bytes] = field(default_factory=list)

    @classmethod
    def of(cls, documents: list[Document], index_format: int) -> "Known":
        parts = [lifted_from(documents, index_format).packed()] if index_format > 1 else []
        return cls(dict(document.variant for document in documents), parts)

    @property
    def size(self) -> int:
        return sum(map(len, self.variants.values())) + sum(map(len, self.parts))

    def header(self, variant: str) -> Header | None:
        return header_of(self.variants[variant]) if variant in self.variants else None

    def lifted(self) -> list[Lifted]:
        return list(map(lifted.unpack, self.parts))


def by_series(documents: Iterable[Document]) -> dict[str, list[Document]]:
    grouped: defaultdict[str, list[Document]] = defaultdict(list)
    for document in documents:
        grouped[document.keys.series].append(document)
    return dict(grouped)


class Written:
    """What is known of the series that wait to be rolled up, by their keys."""

    def __init__(self, index_format: int) -> None:
        self.index_format = index_format
        self._known: dict[str, Known] = {}
        self._size = 0
        self._changing = threading.Lock()

    @property
    def is_nearly_full(self) -> bool:
        return self._size > _BYTES_UNTIL_SETTLED

    def add(self, learnt: dict[str, Known]) -> None:
        with self._changing:
            for series, more in learnt.items():
                known = self._known.setdefault(series, Known())
                self._size -= known.size
                known.variants |= more.variants
                known.parts += more.parts
                self._size += known.size

    def of(self, series: Iterable[str]) -> dict[str, Known]:
        return {key: self._known[key] for key in series if key in self._known}

    def clear(self) -> None:
        """For when the marks of all that it knows have been settled."""
        with self._changing:
            self._known = {}
            self._size = 0
