"""Passing C-GET and C-MOVE on to an archive.

It is asked for the indexed instances by their UIDs, series by series, so that it sends nothing that was removed.
"""

import io
from collections.abc import Iterator
from itertools import groupby

from pynetdicom.dsutils import decode

from dicomseek.engine.bulk import batches
from dicomseek.retrieve.held import Held
from dicomseek.retrieve.syntaxes import IMPLICIT
from dicomseek.server.dimse.identifiers import STUDY_GET, STUDY_MOVE
from dicomseek.server.dimse.messages import NO_DATA_SET, RESPONSE, Command, Service, Status, command
from dicomseek.server.dimse.outgoing import MOST_CONTEXTS, Outgoing
from dicomseek.server.dimse.progress import Progress
from dicomseek.server.dimse.sending import Contexts
from dicomseek.server.dimse.wire import PeerFailed
from dicomseek.server.records import Abandoned
from dicomseek.settings.peers import Peer
from dicomseek.values.codecs import encoding
from dicomseek.values.headers.identity import INSTANCE_UID, SERIES_UID, STUDY_UID
from dicomseek.values.text.charsets import Repertoire

_IN_ONE_REQUEST = 500
_OUR_CONTEXT = _MESSAGE_ID = 1
_NOT_AUTHORIZED = 0x0124
_COUNTS = tuple(f"NumberOf{what}Suboperations" for what in ("Completed", "Warning", "Failed"))


class Relay:
    def __init__(self, archive: Peer, own_title: str, contexts: Contexts, progress: Progress) -> None:
        """`contexts` are those in which the client of a C-GET takes instances."""
        self._archive, self._own_title, self._contexts, self._progress = archive, own_title, contexts, progress
        self._is_get = progress.service is Service.GET
        self._sop_class = STUDY_GET if self._is_get else STUDY_MOVE
        self._has_passed_on_the_cancel = False

    def perform(self, instances: list[Held]) -> tuple[int | None, str]:
        """Returns the archive's own status and comment, if it refused everything."""
        progress, waiting = self._progress, list(_requests(instances))[::-1]
        classes = {held.sop_class for held in instances} if self._is_get else set()
        ours = {its: context_id for context_id, its in self._contexts.items() if its[0] in classes}
        offers = [(self._sop_class, [IMPLICIT]), *((sop_class, [syntax]) for sop_class, syntax in ours)][:MOST_CONTEXTS]
        status, comment, left = None, "", dict[str, None]()
        try:
            with Outgoing(self._archive, self._own_title, offers, {one for one, _ in offers[1:]}) as association:
                if _OUR_CONTEXT not in association.accepted:
                    raise PeerFailed(f"{self._archive.title} does not offer this service")
                while waiting and status != Status.UNKNOWN_DESTINATION and not progress.is_cancelled:
                    left = dict.fromkeys(held.uids[-1] for held in waiting[-1])
                    status, comment = self._ask(association, waiting.pop()[0].uids, left, ours)
        except PeerFailed as error:
            progress.fail([*left, *(held.uids[-1] for some in waiting for held in some)], error)
            return None, ""
        if progress.is_cancelled and progress.remaining:
            raise Abandoned
        is_refused = status and status >> 12 != 0xB and not progress.completed + progress.warned
        return (status, comment) if is_refused else (None, "")

    def _ask(
        self, association: Outgoing, uids: tuple[str, ...], left: dict[str, None], ours: dict[tuple[str, str], int]
    ) -> tuple[int, str]:
        """What has been counted is taken out of `left`."""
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
            context_id, said = association.receive(lambda: self._pass_on_a_cancel(association))
            if said.get("CommandField") == Service.STORE:
                self._forward(
                    association, context_id, said, left, ours.get(association.accepted.get(context_id, ("", "")))
                )
                continue
            data = b"" if said.get("CommandDataSetType") == NO_DATA_SET else b"".join(association.data_set())
            counts = [said.get(name) or known for name, known in zip(_COUNTS, counts, strict=True)]
            if (status := said.get("Status", Status.UNREADABLE)) not in (Status.PENDING, Status.PENDING + 1):
                self._settle(status, counts, data, left, has_counts=_COUNTS[0] in said)
                return status, said.get("ErrorComment") or ""
            if not self._is_get:
                self._progress.tell(*counts)

    def _settle(self, status: int, counts: list[int], data: bytes, left: dict[str, None], *, has_counts: bool) -> None:
        """What the archive has not sent has failed, also if it does not know of it."""
        progress, unsent = self._progress, list(left)
        sent = 0 if self._is_get else len(left) if not status and not has_counts else min(sum(counts[:2]), len(left))
        warned = min(counts[1], sent)
        progress.completed, progress.warned = progress.completed + sent - warned, progress.warned + warned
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
        uid, progress, status = store.get("AffectedSOPInstanceUID", ""), self._progress, _NOT_AUTHORIZED
        same = {"AffectedSOPClassUID": store.get("AffectedSOPClassUID"), "AffectedSOPInstanceUID": uid}
        if uid in left and onward:
            request = command(Service.STORE, has_data_set=True, MessageID=store.get("MessageID"), Priority=0, **same)
            progress.count(uid, status := progress.link.store(onward, request, association.data_set()))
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
