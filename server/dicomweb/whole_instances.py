"""Studies, series and instances as files: in parts, alone, or in a ZIP. A short answer never looks whole."""

import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain, takewhile
from typing import Any

from dicomseek.retrieval import Retrieval
from dicomseek.retrieve import conversion
from dicomseek.retrieve.errors import NotConvertible, Unavailable
from dicomseek.retrieve.held import Held
from dicomseek.retrieve.instance_file import InstanceFile
from dicomseek.retrieve.naming import Template
from dicomseek.retrieve.syntaxes import EXPLICIT
from dicomseek.server.dicomweb.addresses import warning
from dicomseek.server.dicomweb.bodies import Body, in_parts
from dicomseek.server.dicomweb.media import Wish
from dicomseek.server.records import Query

DICOM, ZIP = "application/dicom", "application/zip"
IN_A_ZIP = Template("{SeriesNumber}_{SeriesInstanceUID}")
_SECONDS_TO_LOOK_AHEAD, _BYTES_READ_AHEAD = 2, 8 << 20
_MOST_NAMED = 5

_Ready = tuple[InstanceFile, str, Iterator[bytes]]


class WholeInstances:
    """What fails before the first byte makes the status 206. What fails later breaks the answer off at its end."""

    def __init__(self, retrieval: Retrieval, query: Query, service: str) -> None:
        self._retrieval, self._query, self._service = retrieval, query, service
        self._problems: dict[tuple[str, ...], Unavailable | NotConvertible] = {}

    def body(self, instances: list[Held], wishes: list[Wish], *, is_one: bool) -> Body:
        usable = [one for one in wishes if _is_zip(one) or (one.takes(DICOM) and (is_one or _takes_parts(one)))]
        if not usable:
            raise NotConvertible(f'it is sent as multipart/related; type="{DICOM}", or as {ZIP}')
        is_zip = _is_zip(first := usable[0])
        alike = (one for one in usable if (_is_zip(one), _takes_parts(one)) == (is_zip, _takes_parts(first)))
        accepted = {one.syntax or (EXPLICIT if one.media_type == DICOM else "*") for one in alike}
        sizes = [] if is_one else self._look_ahead(instances, accepted)
        ready = self._ready([one for one in instances if one.uids not in self._problems], accepted)
        ready = ready if is_one or len(sizes) == len(instances) else _read_ahead(ready)
        if not (head := next(ready, None)):
            raise next(iter(self._problems.values()))
        told, headers = len(self._problems), self._warnings(instances)
        if is_zip:  # A browser takes no 206 for a download, so the name and a note say it.
            name = "-".join(filter(None, [_plain(instances[0].uids[0]), "INCOMPLETE" * bool(told)]))
            headers += (("content-disposition", f'attachment; filename="{name}.zip"'),)
            return Body(ZIP, self._zipped(chain([head], ready), told), 200, headers)
        parts = self._parts(chain([head], ready), told)
        body = (
            in_parts(DICOM, parts, sizes * (len(sizes) == len(instances) and not told))
            if _takes_parts(first)
            else next(parts)
        )
        return body._replace(status=206 if told else 200, headers=headers)

    def drawn(self, instances: list[Held], media_type: str, draw: Callable[[InstanceFile], Iterator[Body]]) -> Body:
        """The pictures of each, in parts."""

        def parts() -> Iterator[Body]:
            with closing(self._retrieval.finder.each(present)) as each:
                for held, file in each:
                    if isinstance(file, Unavailable):
                        self._note(held, file)
                    else:
                        self._query.answers += 1
                        yield from draw(file)
            self._check_none_since(told)

        self._look_ahead(instances, {"*"})
        present, told = [one for one in instances if one.uids not in self._problems], len(self._problems)
        if not present:
            raise next(iter(self._problems.values()))
        return in_parts(media_type, parts())._replace(status=206 if told else 200, headers=self._warnings(instances))

    def _warnings(self, instances: list[Held]) -> tuple[tuple[str, str], ...]:
        return (warning(self._service, self._summary(len(instances))),) if self._problems else ()

    def _look_ahead(self, instances: list[Held], accepted: set[str]) -> list[tuple[str, int]]:
        """Returns the content type and the size of each that will go out as it is."""
        deadline, known = time.monotonic() + _SECONDS_TO_LOOK_AHEAD, []
        for held in takewhile(lambda _: time.monotonic() < deadline, instances):
            file = self._retrieval.finder.at_a_glance(held)
            if isinstance(file, Unavailable):
                self._note(held, file)
            elif not conversion.may_give(held.syntax, accepted):
                list(self._ready([held], accepted))  # Only trying tells, and a failure is noted.
            elif file and file.size and file.is_part_10 and not accepted.isdisjoint(("*", file.syntax)):
                known.append((_content_type(file.syntax), file.size))
        return known

    def _ready(self, instances: list[Held], accepted: set[str]) -> Iterator[_Ready]:
        with closing(self._retrieval.finder.each(instances)) as each:
            for held, file in each:
                try:
                    if isinstance(file, Unavailable):
                        raise file
                    syntax = conversion.chosen_syntax(file.syntax, accepted)
                    chunks = conversion.part_10(file, syntax, self._retrieval.decoders)
                except (Unavailable, NotConvertible) as error:
                    self._note(held, error)
                    continue
                yield file, syntax, chunks

    def _note(self, held: Held, problem: Unavailable | NotConvertible) -> None:
        self._problems[held.uids] = problem
        self._query.not_sent(held.uids[-1], problem)

    def _summary(self, total: int) -> str:
        named = "; ".join(f"{uids[-1][:64]}: {why}"[:200] for uids, why in list(self._problems.items())[:_MOST_NAMED])
        return f"{len(self._problems)} of {total} instances are not sent. {named}"

    def _parts(self, ready: Iterable[_Ready], told: int) -> Iterator[Body]:
        for _, syntax, chunks in ready:
            self._query.answers += 1
            yield Body(_content_type(syntax), chunks)
        self._check_none_since(told)

    def _zipped(self, ready: Iterable[_Ready], told: int) -> Iterator[bytes]:
        sink: Any = _Sink()
        with zipfile.ZipFile(sink, "w") as bundle:
            for file, syntax, chunks in ready:
                self._query.answers += 1
                is_small = syntax == file.syntax and (file.size or zipfile.ZIP64_LIMIT) < zipfile.ZIP64_LIMIT // 2
                with bundle.open(_member(IN_A_ZIP.path_of(file.held.values)), "w", force_zip64=not is_small) as member:
                    for chunk in chunks:
                        member.write(chunk)
                        yield from sink.taken()
            if self._problems:
                lines = (f"{_plain(uids[-1])}: {why}\n" for uids, why in self._problems.items())
                bundle.writestr(_member("MISSING.txt"), "".join(lines))
        yield from sink.taken()
        self._check_none_since(told)

    def _check_none_since(self, told: int) -> None:
        if len(self._problems) > told:
            raise list(self._problems.values())[-1]


def _read_ahead(ready: Iterator[_Ready]) -> Iterator[_Ready]:
    """Where the files could not be looked at beforehand, a small answer still gets the right status."""
    taken, size = [], 0
    for file, syntax, chunks in ready:
        some = []
        while size < _BYTES_READ_AHEAD and (chunk := next(chunks, None)) is not None:
            some.append(chunk)
            size += len(chunk)
        taken.append((file, syntax, chain(some, chunks)))
        if size >= _BYTES_READ_AHEAD:
            break
    return chain(taken, ready)


class _Sink:
    """A file that zipfile cannot seek in, and that is emptied as it fills."""

    def __init__(self) -> None:
        self._written: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._written.append(bytes(data))
        return len(data)

    def flush(self) -> None:
        pass

    def taken(self) -> list[bytes]:
        taken, self._written = self._written, []
        return taken


def _content_type(syntax: str) -> str:
    return f"{DICOM}; transfer-syntax={syntax}"


def _member(name: str) -> zipfile.ZipInfo:
    return zipfile.ZipInfo(name, time.localtime()[:6])


def _is_zip(wish: Wish) -> bool:
    return wish.media_type == ZIP and not wish.is_multipart


def _takes_parts(wish: Wish) -> bool:
    return wish.is_multipart or wish.media_type == "*/*"


def _plain(uid: str) -> str:
    return "".join(one if one.isascii() and (one.isalnum() or one == ".") else "_" for one in uid[:64])
