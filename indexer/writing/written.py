"""What a run knows of the instances that it has written, so that their rollups need not fetch them again.

None of it is trusted. A variant is looked up by the hash that the index holds, and lifted values are used only if
their number of instances and their checksum are those that the index gives.
"""

import contextlib
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import orjson

from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.documents.lifting import lifted_from
from dicomseek.mappings import lifted
from dicomseek.mappings.lifted import Lifted
from dicomseek.values.headers.header import Header

_MOST_BYTES = 32 << 20


class Written:
    def __init__(self, index_format: int) -> None:
        self.index_format = index_format
        self._variants: dict[str, bytes] = {}
        self._lifted: dict[str, list[bytes]] = {}
        self._bytes_of_variants = self._bytes_of_lifted = 0
        self._under_way: Counter[str] = Counter()
        self._in_flux: set[str] = set()
        self._changing = threading.Lock()

    @property
    def is_nearly_full(self) -> bool:
        return self._bytes_of_lifted > _MOST_BYTES // 4

    @contextlib.contextmanager
    def writing(self, documents: Sequence[Document]) -> Iterator[None]:
        """Their mark must be saved again after this, so that their series are rolled up once it has ended."""
        by_series: defaultdict[str, list[Document]] = defaultdict(list)
        for document in documents:
            by_series[document.keys.series].append(document)
        parts = {
            key: lifted_from(members, self.index_format).packed()
            for key, members in by_series.items()
            if self.index_format > 1
        }
        with self._changing:
            self._learn(dict(document.variant for document in documents), parts)
            self._under_way.update(by_series.keys())
            self._in_flux.update(by_series)
        try:
            yield
        finally:
            with self._changing:
                self._under_way -= Counter(by_series.keys())

    def _learn(self, variants: dict[str, bytes], parts: dict[str, bytes]) -> None:
        if self._bytes_of_variants > _MOST_BYTES:
            older = list(self._variants)[: len(self._variants) // 2 + 1]
            self._bytes_of_variants -= sum(len(self._variants.pop(variant)) for variant in older)
        if self._bytes_of_lifted > _MOST_BYTES:
            self._lifted = {}
            self._bytes_of_lifted = 0
        self._bytes_of_variants += sum(len(members) for key, members in variants.items() if key not in self._variants)
        self._variants |= variants
        self._bytes_of_lifted += sum(map(len, parts.values()))
        for key, part in parts.items():
            self._lifted.setdefault(key, []).append(part)

    def header(self, variant: str) -> Header | None:
        members = self._variants.get(variant)
        return None if members is None else orjson.loads(orjson.loads(b'"{%b}"' % members[:-1]))

    def begin_rolling_up(self) -> None:
        """Call it after the marks have been read."""
        with self._changing:
            self._in_flux = set(self._under_way)

    def is_in_flux(self, series: str) -> bool:
        """Whether a batch has been writing to it since then. Its mark then calls for another rollup."""
        return series in self._in_flux

    def lifted(self, series: str) -> list[Lifted]:
        """Of each batch since the series was last lifted."""
        return list(map(lifted.unpack, self._lifted.get(series, [])[:]))

    def take_back(self, series: str, earlier: list[Lifted]) -> None:
        """What the series' document holds, and is about to lose. Without it, all its instances would be fetched."""
        parts = [part.packed() for part in earlier]
        with self._changing:
            self._lifted[series] = parts + self._lifted.get(series, [])
            self._bytes_of_lifted += sum(map(len, parts))

    def forget(self, series: str, batches: int) -> None:
        """The first so many are now in the series' document."""
        with self._changing:
            parts = self._lifted.pop(series, [])
            self._bytes_of_lifted -= sum(map(len, parts[:batches]))
            if rest := parts[batches:]:
                self._lifted[series] = rest
