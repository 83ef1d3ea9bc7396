"""Passing C-GET and C-MOVE on to an archive.

It is asked for the indexed instances by their UIDs, series by series, so that it sends nothing that was removed.
"""

import io
from collections.abc import Iterator
from itertools import chain, groupby

from pynetdicom.dsutils import decode

from dicomseek.engine.bulk import batches
from dicomseek.retrieve.held import Held
from dicomseek.retrieve.syntaxes import IMPLICIT
from dicomseek.server.dimse.identifiers import STUDY_GET, STUDY_MOVE
from dicomseek.server.dimse.messages import NO_DATA_SET, RESPONSE, Command, Service, Status, command
from dicomseek.server.dimse.outgoing import MOST_CONTEXTS, Outgoing
from dicomseek.server.dimse.progress import Progress, is_a_service_warning
from dicomseek.server.dimse.sending import Contexts
from dicomseek.server.dimse.wire import PeerFailed
from dicomseek.server.records import Abandoned
from dicomseek.settings.peers import Peer
from dicomseek.values.codecs import encoding
from dicomseek.values.headers.identity import INSTANCE_UID, SERIES_UID, STUDY_UID
from dicomseek.values.text.charsets import Repertoire

_IN_ONE_REQUEST = 500
_OUR_CONTEXT = 1
_MESSAGE_ID = 1
_COUNTS = tuple(f"NumberOf{what}Suboperations" for what in ("Completed", "Warning", "Failed"))


class Relay:
    def __init__(self, archive: Peer, own_title: str, contexts: Contexts, progress: Progress) -> None:
        """`contexts` are those in which the client of a C-GET takes instances."""
        self._archive = archive
        self._own_title = own_title
        self._contexts = contexts
        self._progress = progress
        self._is_get = progress.service is Service.GET
        self._sop_class = STUDY_GET if self._is_get else STUDY_MOVE
        self._has_passed_on_the_cancel = False

    def perform(self, instances: list[Held]) -> tuple[int | None, str]:
        """Asks the archive for the instances. Returns its own status and comment, if it refused everything."""
        progress = self._progress
        waiting = list(_requests(instances))[::-1]
        classes = {held.sop_class for held in instances} if self._is_get else set()
        client_contexts = {
            context: context_id for context_id, context in self._contexts.items() if context[0] in classes
        }
        offers = [(self._sop_class, [IMPLICIT]), *((sop_class, [syntax]) for sop_class, syntax in client_contexts)][
            :MOST_CONTEXTS
        ]
        received = {sop_class for sop_class, _ in offers[1:]}
        status = None
        comment = ""
        left = dict[str, None]()
        try:
            with Outgoing.associate(self._archive, self._own_title, offers, received) as association:
                if _OUR_CONTEXT not in association.accepted:
                    raise PeerFailed(f"{self._archive.title} does not offer this service")
                while waiting and status != Status.UNKNOWN_DESTINATION and not progress.is_cancelled:
                    left = dict.fromkeys(held.uids[-1] for held in waiting[-1])
                    status, comment = self._ask(association, waiting.pop()[0].uids, left, client_contexts)
        except PeerFailed as error:
            not_asked_for = [held.uids[-1] for held in chain.from_iterable(waiting)]
            progress.fail([*left, *not_asked_for], error)
            return None, ""
        if progress.is_cancelled and progress.remaining:
            raise Abandoned
        is_refused = status and not is_a_service_warning(status) and not progress.completed and not progress.warned
        return (status, comment) if is_refused else (None, "")

    def _ask(
        self,
        association: Outgoing,
        uids: tuple[str, ...],
        left: dict[str, None],
        client_contexts: dict[tuple[str, str], int],
    ) -> tuple[int, str]:
        """Makes one request, and returns its final status and comment. What is counted is taken out of `left`."""
        keys = {STUDY_UID: uids[0], SERIES_UID: uids[1], INSTANCE_UID: "\\".join(left)}
        identifier = {"00080052": ["CS", "IMAGE"]} | {tag: ["UI", text] for tag, text in keys.items()}
        request = command(
            self._progress.service,
            has_data_set=True,
            AffectedSOPClassUID=self._sop_class,
            MessageID=_MESSAGE_ID,
            Priority=self._progress.request.Priority,
            MoveDestination=None if self._is_get else self._progress.request.MoveDestination,
        )
        association.send(_OUR_CONTEXT, request, [encoding.encode(identifier, Repertoire.declared(""), explicit=False)])
        counts = [0, 0, 0]
        while True:
            context_id, reply = association.receive(lambda: self._pass_on_a_cancel(association))
            if reply.get("CommandField") == Service.STORE:
                onward = client_contexts.get(association.accepted.get(context_id, ("", "")))
                self._forward(association, context_id, reply, left, onward)
                continue
            data = b"" if reply.get("CommandDataSetType") == NO_DATA_SET else b"".join(association.data_set())
            counts = [reply.get(name) or known for name, known in zip(_COUNTS, counts, strict=True)]
            status = reply.get("Status", Status.UNREADABLE)
            if status not in (Status.PENDING, Status.PENDING_WITHOUT_SOME_KEYS):
                self._settle(status, counts, data, left, has_counts=_COUNTS[0] in reply)
                return status, reply.get("ErrorComment") or ""
            if not self._is_get:
                self._progress.tell(*counts)

    def _settle(self, status: int, counts: list[int], data: bytes, left: dict[str, None], *, has_counts: bool) -> None:
        """Counts the archive's final response. What it has not sent has failed, also if it does not know of it."""
        progress = self._progress
        unsent = list(left)
        completed, warned, _ = counts
        if self._is_get:
            sent = 0  # Each was counted when it was forwarded.
        elif status == Status.SUCCESS and not has_counts:
            sent = len(left)
        else:
            sent = min(completed + warned, len(left))
        warned = min(warned, sent)
        progress.completed += sent - warned
        progress.warned += warned
        if sent or status == Status.CANCELLED:
            listed = decode(io.BytesIO(data), True, True).get("FailedSOPInstanceUIDList") or ()
            unsent = [uid for uid in ([listed] if isinstance(listed, str) else listed) if uid in left]
        failed = len(unsent) if status == Status.CANCELLED else len(left) - sent
        progress.fail(unsent, f"{self._archive.title} did not send it, and answered {status:04X}", failed)
        left.clear()
        if status != Status.CANCELLED:
            progress.tell()

    def _forward(
        self, association: Outgoing, context_id: int, store: Command, left: dict[str, None], onward: int | None
    ) -> None:
        """Passes a C-STORE on to the client in the context `onward`, if we asked for its instance, and answers it."""
        uid = store.get("AffectedSOPInstanceUID", "")
        progress = self._progress
        status = int(Status.NOT_AUTHORIZED)
        same = {"AffectedSOPClassUID": store.get("AffectedSOPClassUID"), "AffectedSOPInstanceUID": uid}
        if uid in left and onward:
            request = command(Service.STORE, has_data_set=True, MessageID=store.get("MessageID"), Priority=0, **same)
            status = progress.link.store(onward, request, association.data_set())
            progress.count(uid, status)
            del left[uid]
            progress.tell()
        else:
            for _ in association.data_set():
                pass
        self._pass_on_a_cancel(association)
        answer = {"MessageIDBeingRespondedTo": store.get("MessageID"), "Status": status}
        association.send(context_id, command(RESPONSE | Service.STORE, has_data_set=False, **same, **answer))

    def _pass_on_a_cancel(self, association: Outgoing) -> None:
        if self._progress.link.is_over:
            raise Abandoned
        if self._progress.is_cancelled and not self._has_passed_on_the_cancel:
            self._has_passed_on_the_cancel = True
            association.send(
                _OUR_CONTEXT, command(Service.CANCEL, has_data_set=False, MessageIDBeingRespondedTo=_MESSAGE_ID)
            )


def _requests(instances: list[Held]) -> Iterator[list[Held]]:
    for _, series in groupby(instances, lambda held: held.uids[:2]):
        yield from batches(series, _IN_ONE_REQUEST)
