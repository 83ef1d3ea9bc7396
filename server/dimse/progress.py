"""The responses to one C-GET or C-MOVE, with the counts of its sub-operations (PS3.4 C.4.2.1.6)."""

from typing import Any

from dicomseek.server.dimse.link import Link
from dicomseek.server.dimse.messages import RESPONSE, Service, Status, command, comment_of
from dicomseek.server.records import Query
from dicomseek.values.codecs import encoding
from dicomseek.values.text.charsets import Repertoire

_FAILED_UIDS = "00080058"
_LONGEST_EXPLICIT_LIST = 0xFFFE
# PS3.7 Annex C.
_GENERAL_WARNINGS = (0x0001, 0x0107, 0x0116)
_SERVICE_WARNINGS = range(0xB000, 0xC000)


def is_a_service_warning(status: int) -> bool:
    return status in _SERVICE_WARNINGS


def is_a_warning(status: int) -> bool:
    return status in _GENERAL_WARNINGS or is_a_service_warning(status)


class Progress:
    def __init__(
        self, link: Link, request: Any, service: Service, context_id: int, explicit: bool, query: Query
    ) -> None:
        self.link = link
        self.request = request
        self.service = service
        self._query = query
        self._context_id = context_id
        self._explicit = explicit
        self.total = self.completed = self.warned = self.failed = 0
        self._failed_uids: list[str] = []
        self._cause = ""

    @property
    def is_cancelled(self) -> bool:
        return bool(self.link.cancelled == self.request.MessageID or self.link.is_over)

    @property
    def remaining(self) -> int:
        return max(self.total - self.completed - self.warned - self.failed, 0)

    def count(self, uid: str, status: int) -> None:
        """Counts one sub-operation by the status of its C-STORE."""
        if status == Status.SUCCESS:
            self.completed += 1
        elif is_a_warning(status):
            self.warned += 1
        else:
            self.fail([uid], f"the receiver answered {status:04X}")

    def fail(self, uids: list[str], cause: object, count: int | None = None) -> None:
        """Counts failed sub-operations. `count` is for an archive that gives a number without all the UIDs."""
        if count is None:
            count = len(uids)
        if not count:
            return
        self.failed += count
        if not self._cause:
            self._cause = str(cause)
        self._failed_uids += uids
        for uid in uids or ["unknown"]:
            self._query.not_sent(uid, cause)

    def tell(self, completed: int = 0, warned: int = 0, failed: int = 0) -> None:
        """Sends a pending response. The arguments add an archive's counts for the request that it is working on."""
        remaining = self.remaining - completed - warned - failed
        if remaining > 0:
            self._respond(
                Status.PENDING, remaining, self.completed + completed, self.warned + warned, self.failed + failed
            )

    def finish(self, status: int | None = None, comment: str = "", tag: int | None = None) -> None:
        """Sends the final response. Without a status, the counts decide."""
        self._query.answers = self.completed + self.warned
        if status is None:
            self._query.succeed()
            status = self._status_by_counts()
        remaining = self.remaining if status == Status.CANCELLED else None
        comment = comment_of(comment or self._cause[:1].upper() + self._cause[1:])
        more = {"ErrorComment": comment or None, "OffendingElement": tag}
        self._respond(status, remaining, self.completed, self.warned, self.failed, self._identifier(), **more)

    def _status_by_counts(self) -> Status:
        if self.failed and not self.completed and not self.warned:
            return Status.CANNOT_SEND
        return Status.NOT_ALL_SENT if self.failed or self.warned else Status.SUCCESS

    def _identifier(self) -> list[bytes] | None:
        """Returns the encoded Failed SOP Instance UID List, if anything has failed."""
        if not self.failed:
            return None
        uids = "\\".join(uid for uid in self._failed_uids if uid.isascii())
        if self._explicit and len(uids) > _LONGEST_EXPLICIT_LIST:  # No longer one can be encoded with its VR.
            uids = uids[:_LONGEST_EXPLICIT_LIST].rpartition("\\")[0]
        identifier = {_FAILED_UIDS: ["UI", uids]}
        return [encoding.encode(identifier, Repertoire.declared(""), explicit=self._explicit)]

    def _respond(
        self,
        status: int,
        remaining: int | None,
        completed: int,
        warned: int,
        failed: int,
        identifier: list[bytes] | None = None,
        **more: int | str | None,
    ) -> None:
        response = command(
            RESPONSE | self.service,
            has_data_set=bool(identifier),
            AffectedSOPClassUID=self.request.AffectedSOPClassUID,
            MessageIDBeingRespondedTo=self.request.MessageID,
            Status=status,
            NumberOfRemainingSuboperations=remaining,
            NumberOfCompletedSuboperations=completed,
            NumberOfWarningSuboperations=warned,
            NumberOfFailedSuboperations=failed,
            **more,
        )
        self.link.send(self._context_id, response, identifier)
