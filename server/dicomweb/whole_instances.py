"""Studies, series and instances as files, in a ZIP, or as pictures. A short answer never looks whole."""

from collections.abc import Callable, Iterable, Iterator

from dicomseek.retrieval import Retrieval
from dicomseek.retrieve import conversion
from dicomseek.retrieve.errors import NotConvertible
from dicomseek.retrieve.held import Held
from dicomseek.retrieve.instance_file import InstanceFile
from dicomseek.retrieve.syntaxes import EXPLICIT
from dicomseek.server.dicomweb import zips
from dicomseek.server.dicomweb.addresses import warning
from dicomseek.server.dicomweb.bodies import Body, in_parts
from dicomseek.server.dicomweb.gathering import Gathering, Ready
from dicomseek.server.dicomweb.media import Wish
from dicomseek.server.records import Query

DICOM = "application/dicom"
ZIP = "application/zip"
_FILE_BYTES_READ_AHEAD = 8 << 20
_PICTURE_BYTES_READ_AHEAD = 1 << 20
_MOST_NAMED = 5
_LONGEST_CAUSE = 200


class WholeInstances:
    """Makes answers of many instances.

    What fails before the first byte makes the status 206. What fails later breaks the answer off at its end.
    """

    def __init__(self, retrieval: Retrieval, query: Query, service: str) -> None:
        self._retrieval = retrieval
        self._query = query
        self._service = service

    def body(self, instances: list[Held], wishes: list[Wish], *, is_one: bool) -> Body:
        """Returns the instances' files, in the first form that the client wishes for and that can hold them."""
        wish, accepted = _form_of(wishes, is_one=is_one)

        def encode(file: InstanceFile) -> Iterator[bytes]:
            return conversion.part_10(file, conversion.chosen_syntax(file.syntax, accepted), self._retrieval.decoders)

        gathering = Gathering(self._retrieval.finder, self._query, accepted, encode)
        ready = gathering.begin(instances, 0 if is_one else _FILE_BYTES_READ_AHEAD)
        if _is_zip(wish):  # A browser takes no 206 for a download, so the name and a note say it.
            name = zips.download_name(instances[0].uids[0], is_complete=not gathering.problems)
            disposition = "content-disposition", f'attachment; filename="{name}"'
            headers = (*self._warnings(gathering, len(instances)), disposition)
            return Body(ZIP, zips.zipped(ready, accepted, gathering), 200, headers)
        parts = _files(ready, accepted, gathering)
        if not _takes_parts(wish):
            return _alone(parts)
        sizes = []
        if len(gathering.stored_sizes) == len(instances):
            sizes = [(_content_type(syntax), size) for syntax, size in gathering.stored_sizes]
        return self._with_status(in_parts(DICOM, parts, sizes), gathering, len(instances))

    def drawn(self, instances: list[Held], media_type: str, draw: Callable[[InstanceFile], Iterator[bytes]]) -> Body:
        """Returns a part for each picture that `draw` gives of each instance."""
        gathering = Gathering(self._retrieval.finder, self._query, {"*"}, draw)
        ready = gathering.begin(instances, _PICTURE_BYTES_READ_AHEAD)
        return self._with_status(
            in_parts(media_type, _pictures(ready, media_type, gathering)), gathering, len(instances)
        )

    def _with_status(self, body: Body, gathering: Gathering, total: int) -> Body:
        return body._replace(status=206 if gathering.problems else 200, headers=self._warnings(gathering, total))

    def _warnings(self, gathering: Gathering, total: int) -> tuple[tuple[str, str], ...]:
        if not gathering.problems:
            return ()
        named = list(gathering.problems.items())[:_MOST_NAMED]
        causes = "; ".join(f"{uids[-1][: zips.LONGEST_UID]}: {why}"[:_LONGEST_CAUSE] for uids, why in named)
        return (warning(self._service, f"{len(gathering.problems)} of {total} instances are not sent. {causes}"),)


def _form_of(wishes: list[Wish], *, is_one: bool) -> tuple[Wish, set[str]]:
    """Returns the first wish that can be met, and the transfer syntaxes of all wishes for the same packaging."""
    usable = [wish for wish in wishes if _is_zip(wish) or (wish.takes(DICOM) and (is_one or _takes_parts(wish)))]
    if not usable:
        raise NotConvertible(f'it is sent as multipart/related; type="{DICOM}", or as {ZIP}')
    first = usable[0]
    accepted = set()
    for wish in usable:
        if _is_zip(wish) == _is_zip(first) and _takes_parts(wish) == _takes_parts(first):
            usual_syntax = EXPLICIT if wish.media_type == DICOM else "*"
            accepted.add(wish.syntax or usual_syntax)
    return first, accepted


def _files(ready: Iterable[Ready], accepted: set[str], gathering: Gathering) -> Iterator[Body]:
    for file, chunks in ready:
        yield Body(_content_type(conversion.chosen_syntax(file.syntax, accepted)), chunks)
    gathering.raise_late_problem()


def _pictures(ready: Iterable[Ready], media_type: str, gathering: Gathering) -> Iterator[Body]:
    for _, pictures in ready:
        for picture in pictures:
            yield Body(media_type, [picture])
    gathering.raise_late_problem()


def _alone(parts: Iterator[Body]) -> Body:
    """Returns the only part as a whole body. Its chunks hold on to `parts`, whose end closes the file."""
    part = next(parts)

    def chunks() -> Iterator[bytes]:
        yield from part.chunks
        next(parts, None)

    return part._replace(chunks=chunks())


def _content_type(syntax: str) -> str:
    return f"{DICOM}; transfer-syntax={syntax}"


def _is_zip(wish: Wish) -> bool:
    return wish.media_type == ZIP and not wish.is_multipart


def _takes_parts(wish: Wish) -> bool:
    return wish.is_multipart or wish.media_type == "*/*"
