"""C-FIND (PS3.4 C.4.1)."""

from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian
from pynetdicom.events import Event

from dicomseek.backend import Backend
from dicomseek.server.dimse.identifiers import find_of, gist
from dicomseek.server.dimse.link import LARGEST_IDENTIFIER, TOO_LARGE, Link
from dicomseek.server.dimse.messages import RESPONSE, Service, Status, command, comment_of
from dicomseek.server.records import Abandoned, Query, log_failure
from dicomseek.settings.errors import IndexNotFound, InvalidDicom, InvalidKey
from dicomseek.values.codecs import decoding, encoding
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import text_of
from dicomseek.values.parsing.syntax import syntax
from dicomseek.values.text.charsets import Repertoire

_LEFT_OUT = "A key asks about bulk data, which is not in the index"
_MIXED = "A match holds instances of more than one patient"
_SENT_TOGETHER = 50


def answer_find(backend: Backend, event: Event, link: Link, query: Query) -> int | Dataset:
    """Sends the pending responses, and returns the status of the final one."""
    try:
        return _send_matches(backend, event, link, query)
    except InvalidKey as error:
        query.outcome = "refused"
        return _with_comment(Status.IDENTIFIER_DOES_NOT_FIT, gist(error), error.tag)
    except InvalidDicom as error:
        query.outcome = "refused"
        return _with_comment(Status.UNREADABLE, f"Bad identifier: {error}")
    except Abandoned:
        query.outcome = "cancelled"
        return int(Status.CANCELLED)
    except Exception as error:
        log_failure(error)
        comment = "Nothing has been indexed yet" if isinstance(error, IndexNotFound) else "The search engine failed"
        return _with_comment(Status.ENGINE_FAILED, comment)


def _send_matches(backend: Backend, event: Event, link: Link, query: Query) -> int | Dataset:
    message: Any = event.request
    data = message.Identifier.getvalue()
    if len(data) > LARGEST_IDENTIFIER:
        query.outcome = "refused"
        return _with_comment(Status.OUT_OF_RESOURCES, TOO_LARGE)
    sop_class = event.context.abstract_syntax
    explicit = event.context.transfer_syntax == ExplicitVRLittleEndian
    identifier = decoding.parse(data, decoding.Context(syntax(explicit=explicit)))
    negotiated = event.assoc.acceptor.sop_class_extended.get(sop_class) or b""
    query.request, added, all_returned = find_of(identifier, sop_class, negotiated, backend.settings)
    repertoire = Repertoire.declared(text_of(identifier, attributes.CHARACTER_SET))
    pending = command(
        RESPONSE | Service.FIND,
        has_data_set=True,
        AffectedSOPClassUID=sop_class,
        MessageIDBeingRespondedTo=message.MessageID,
        Status=Status.PENDING if all_returned else Status.PENDING_WITHOUT_SOME_KEYS,
    )
    check = partial(link.check, message.MessageID)
    search = backend.search(query.request, check=check)
    with closing(search.answers()) as answers:
        while True:
            batch = islice(answers, _SENT_TOGETHER)
            encoded = [encoding.encode(answer | added, repertoire, explicit=explicit) for answer in batch]
            if not encoded:
                break
            check()
            link.send_responses(event.context.context_id, pending, encoded)
            query.answers += len(encoded)
    is_incomplete = not query.answers and search.warnings_of_gaps()
    query.outcome = "success"
    if search.mixed_so_far:
        return _with_comment(Status.SUCCESS, _MIXED)
    return _with_comment(Status.SUCCESS, _LEFT_OUT) if is_incomplete else int(Status.SUCCESS)


def _with_comment(status: Status, comment: str, tag: int | None = None) -> Dataset:
    response = Dataset()
    response.Status = int(status)
    response.ErrorComment = comment_of(comment)
    if tag is not None:
        response.OffendingElement = tag
    return response
