"""C-GET and C-MOVE (PS3.4 C.4.2, C.4.3). pynetdicom's own service would hold each instance in memory, decoded."""

from contextlib import suppress
from typing import Any

from pynetdicom import build_context
from pynetdicom.association import Association
from pynetdicom.dimse_primitives import C_MOVE

from dicomseek.retrieval import Retrieval
from dicomseek.retrieve.syntaxes import EXPLICIT, IMPLICIT
from dicomseek.server.dimse import sending
from dicomseek.server.dimse.identifiers import GETS, RETRIEVE_LEVELS, gist, retrieve_of
from dicomseek.server.dimse.link import LARGEST_IDENTIFIER, TOO_LARGE, Link
from dicomseek.server.dimse.messages import Service, Status
from dicomseek.server.dimse.progress import Progress
from dicomseek.server.dimse.relaying import Relay
from dicomseek.server.downloads import Busy, Downloads
from dicomseek.server.records import Abandoned, Query, log_failure
from dicomseek.settings.errors import InvalidDicom, InvalidKey, UsageError
from dicomseek.values.codecs import decoding
from dicomseek.values.parsing.syntax import syntax

_Ending = tuple[int | None, str]


class Retrieving:
    def __init__(self, retrieval: Retrieval) -> None:
        self._retrieval = retrieval
        self._settings = retrieval.backend.settings
        self._destinations = {peer.title: peer for peer in self._settings.destination_peers}
        self._downloads = Downloads(self._settings)

    def agree_to_send(self, association: Association) -> None:
        """Accepts the storage contexts for which a C-GET client is the SCP, in the syntax that serves most files."""
        if not any(context.abstract_syntax in GETS for context in association.requestor.requested_contexts):
            return
        stored = self._retrieval.holdings().syntaxes()
        contexts = []
        for sop_class, offered in _storage_offers(association).items():
            context = build_context(sop_class, _best_first(offered, stored.get(sop_class, [])))
            context.scu_role = False
            context.scp_role = True
            contexts.append(context)
        association.acceptor.supported_contexts = [*association.acceptor.supported_contexts, *contexts]

    def answer(self, association: Association, link: Link, request: Any, context: Any, query: Query) -> None:
        service = Service.MOVE if isinstance(request, C_MOVE) else Service.GET
        progress = Progress(link, request, service, context.context_id, context.transfer_syntax[0] == EXPLICIT, query)
        query.protocol = f"C-{service.name}"
        tag = None
        try:
            self._retrieval.check_nothing_is_excluded()
            with self._downloads.one_more():
                status, comment = self._perform(association, context, progress, query)
            query.outcome = "refused"
        except InvalidKey as error:
            query.outcome = "refused"
            status = Status.IDENTIFIER_DOES_NOT_FIT
            comment = gist(error)
            tag = error.tag
        except InvalidDicom as error:
            query.outcome = "refused"
            status = Status.UNREADABLE
            comment = f"Bad identifier: {error}"
        except (Busy, UsageError) as error:
            query.outcome = "refused"
            status = Status.CANNOT_SEND
            comment = str(error)
        except Abandoned:
            query.outcome = "cancelled"
            status = Status.CANCELLED
            comment = ""
        except Exception as error:
            log_failure(error)
            status = Status.ENGINE_FAILED
            comment = "The retrieval failed" if progress.total else "The search engine failed"
        with suppress(Abandoned):
            progress.finish(status, comment, tag)

    def _perform(self, association: Association, context: Any, progress: Progress, query: Query) -> _Ending:
        """Sends the instances. Returns the final status and comment, with None where the counts decide."""
        request = progress.request
        settings = self._settings
        retrieval = self._retrieval
        data = request.Identifier.getvalue()
        if len(data) > LARGEST_IDENTIFIER:
            return Status.CANNOT_COUNT_MATCHES, TOO_LARGE
        identifier = decoding.parse(data, decoding.Context(syntax(explicit=context.transfer_syntax[0] == EXPLICIT)))
        negotiated = association.acceptor.sop_class_extended.get(context.abstract_syntax) or b""
        query.request = retrieve_of(identifier, RETRIEVE_LEVELS[context.abstract_syntax], negotiated, settings)
        if progress.service is Service.MOVE:
            query.details["destination"] = title = request.MoveDestination.strip()
            if title not in self._destinations and (self._destinations or not settings.relayed_to):
                return Status.UNKNOWN_DESTINATION, "The operator has not named this destination"
        instances = []
        for held in retrieval.matching(retrieval.backend.search(query.request)):
            progress.link.check(request.MessageID)
            instances.append(held)
        progress.total = len(instances)
        if not instances:
            return None, ""
        if settings.relayed_to:
            return Relay(settings.relayed_to, settings.ae_title, _storage_contexts(association), progress).perform(
                instances
            )
        if progress.service is Service.MOVE:
            caller = association.requestor.ae_title
            sending.to_a_destination(retrieval, instances, self._destinations[title], caller, progress)
        else:
            sending.to_the_client(retrieval, instances, _storage_contexts(association), progress)
        return None, ""


def _storage_offers(association: Association) -> dict[str, list[str]]:
    """Returns the transfer syntaxes of each SOP class for which the client offers to be the SCP."""
    roles = association.requestor.role_selection
    our_services = {context.abstract_syntax for context in association.acceptor.supported_contexts}
    offers: dict[str, list[str]] = {}
    for context in association.requestor.requested_contexts:
        sop_class = context.abstract_syntax
        if sop_class in roles and roles[sop_class].scp_role and sop_class not in our_services:
            offers.setdefault(sop_class, []).extend(context.transfer_syntax)
    return offers


def _best_first(offered: list[str], stored: list[str]) -> list[str]:
    """Sorts the offered syntaxes: first the stored one if there is only one, then those that we can convert to."""
    preferred = [EXPLICIT, IMPLICIT, *stored, *offered]
    if len(stored) == 1:
        preferred.insert(0, stored[0])
    return [uid for uid in dict.fromkeys(preferred) if uid in offered]


def _storage_contexts(association: Association) -> sending.Contexts:
    """Returns the accepted contexts in which the client takes instances."""
    return {
        context.context_id: (str(context.abstract_syntax), context.transfer_syntax[0])
        for context in association.accepted_contexts
        if context.as_scu and context.context_id
    }
