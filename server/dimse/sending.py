"""The C-STORE sub-operations that send indexed files, to the client or to a destination."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress

from dicomseek.retrieval import Retrieval
from dicomseek.retrieve import conversion
from dicomseek.retrieve.errors import NoSuchPart, NotConvertible, Unavailable
from dicomseek.retrieve.held import Held
from dicomseek.retrieve.syntaxes import EXPLICIT, IMPLICIT
from dicomseek.server.dimse.messages import Service, Status, command
from dicomseek.server.dimse.outgoing import MOST_CONTEXTS, Offer, Outgoing
from dicomseek.server.dimse.progress import Progress
from dicomseek.server.dimse.wire import PeerFailed
from dicomseek.server.records import Abandoned
from dicomseek.settings.peers import Peer
from dicomseek.values.headers.identity import SENDABLE_UID

_LAST_MESSAGE_ID = 0xFFFF

Contexts = Mapping[int, tuple[str, str]]
"""The SOP class and the transfer syntax of each, by its id."""


def to_the_client(retrieval: Retrieval, instances: list[Held], contexts: Contexts, progress: Progress) -> None:
    _send(retrieval, {held.uids: held for held in instances}, contexts, progress.link.store, progress, {})


def to_a_destination(retrieval: Retrieval, instances: list[Held], peer: Peer, caller: str, progress: Progress) -> None:
    """Sends the instances of a C-MOVE. One that breaks the association off fails alone: the others get a new one."""

    def store(context_id: int, request: bytes, data_set: Iterator[bytes]) -> int:
        association.send(context_id, request, data_set)
        return int(association.receive(check)[1].get("Status", Status.UNREADABLE))

    def check() -> None:
        if progress.link.is_over:
            raise Abandoned

    origin = {"MoveOriginatorApplicationEntityTitle": caller, "MoveOriginatorMessageID": progress.request.MessageID}
    progress.fail(
        [held.uids[-1] for held in instances if not SENDABLE_UID.fullmatch(held.sop_class)], "it has no SOP class"
    )
    for offers, waiting in _shares(instances):
        while waiting:
            try:
                association = Outgoing.associate(peer, retrieval.backend.settings.ae_title, offers)
            except PeerFailed as error:
                progress.fail([uids[-1] for uids in waiting], error)
                break
            with suppress(PeerFailed, Unavailable, NotConvertible), association:
                _send(retrieval, waiting, association.accepted, store, progress, origin)


def _shares(instances: list[Held]) -> Iterator[tuple[list[Offer], dict[tuple[str, ...], Held]]]:
    """Yields the offers and the instances of each association, which has room for only so many SOP classes."""
    by_class = defaultdict(list)
    for held in instances:
        by_class[held.sop_class].append(held)
    offers: list[Offer] = []
    share: dict[tuple[str, ...], Held] = {}
    for sop_class in filter(SENDABLE_UID.fullmatch, by_class):
        syntaxes = dict.fromkeys([EXPLICIT, IMPLICIT, *(held.syntax for held in by_class[sop_class])])
        class_offers = [(sop_class, [syntax]) for syntax in filter(SENDABLE_UID.fullmatch, syntaxes)][:MOST_CONTEXTS]
        if len(offers) + len(class_offers) > MOST_CONTEXTS:
            yield offers, share
            offers = []
            share = {}
        offers += class_offers
        share |= {held.uids: held for held in by_class[sop_class]}
    yield offers, share


def _send(
    retrieval: Retrieval,
    waiting: dict[tuple[str, ...], Held],
    contexts: Contexts,
    store: Callable[[int, bytes, Iterator[bytes]], int],
    progress: Progress,
    origin: Mapping[str, int | str],
) -> None:
    """Performs a C-STORE for each instance, and takes it out of `waiting` when its turn comes."""
    by_class: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for context_id, (sop_class, syntax) in contexts.items():
        by_class[sop_class][syntax] = context_id
    with closing(retrieval.finder.each(list(waiting.values()))) as each:
        for number, (held, file) in enumerate(each):
            if progress.is_cancelled:
                raise Abandoned
            uid = waiting.pop(held.uids).uids[-1]
            accepted = by_class[held.sop_class]
            has_begun = False
            try:
                if isinstance(file, Unavailable):
                    raise file
                if not accepted:
                    raise NotConvertible("the receiver does not take its SOP class")
                syntax = conversion.chosen_syntax(file.syntax, accepted)
                data_set = conversion.data_set(file, syntax, retrieval.decoders)
                has_begun = True
                request = command(
                    Service.STORE,
                    has_data_set=True,
                    AffectedSOPClassUID=held.sop_class,
                    AffectedSOPInstanceUID=uid,
                    MessageID=number % _LAST_MESSAGE_ID + 1,
                    Priority=0,
                    **origin,
                )
                progress.count(uid, store(accepted[syntax], request, data_set))
            except (Unavailable, NotConvertible, NoSuchPart, PeerFailed) as error:
                progress.fail([uid], error)
                if has_begun:
                    raise
            progress.tell()
