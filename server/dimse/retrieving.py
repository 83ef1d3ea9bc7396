"""C-GET and C-MOVE (PS3.4 C.4.2, C.4.3). pynetdicom's own service would hold each instance in memory, decoded."""

from contextlib import suppress
from typing import Any

from pynetdicom import build_context
from pynetdicom.association import Association
from pynetdicom.dimse_primitives import C_MOVE

from dicomseek.retrieval import Retrieval
from dicomseek.retrieve.syntaxes import EXPLICIT, IMPLICIT
from dicomseek.server.access import Busy, Downloads
from dicomseek.server.dimse import sending
from dicomseek.server.dimse.identifiers import GETS, RETRIEVE_LEVELS, gist, retrieve_of
from dicomseek.server.dimse.link import LARGEST_IDENTIFIER, Link
from dicomseek.server.dimse.messages import Service, Status
from dicomseek.server.dimse.progress import Progress
from dicomseek.server.dimse.relaying import Relay
from dicomseek.server.records import Abandoned, Query, log_failure
from dicomseek.settings.errors import InvalidDicom, InvalidKey, UsageError
from dicomseek.values.codecs import decoding
from dicomseek.values.parsing.syntax import syntax

_Ending = tuple[int | None, str]


class Retrieving:
    def __init__(self, retrieval: Retrieval) -> None:
        self._retrieval, self._settings = retrieval, retrieval.backend.settings
        self._destinations = {peer.title: peer for peer in self._settings.destination_peers}
        self._downloads = Downloads(self._settings)

    def agree_to_send(self, association: Association) -> None:
        """Each storage context for which a C-GET client offers to be the SCP gets the syntax that serves most files."""
        proposed, roles = association.requestor.requested_contexts, association.requestor.role_selection
        if not any(one.abstract_syntax in GETS for one in proposed):
            return
        known = {one.abstract_syntax for one in association.acceptor.supported_contexts}
        stored, offered = self._retrieval.holdings().syntaxes(), dict[Any, list[Any]]()
        for one in proposed:
            if (
                one.abstract_syntax in roles
                and roles[one.abstract_syntax].scp_role
                and one.abstract_syntax not in known
            ):
                offered.setdefault(one.abstract_syntax, []).extend(one.transfer_syntax)
        contexts = []
        for sop_class, syntaxes in offered.items():
            ours = stored.get(sop_class, [])
            best = dict.fromkeys([*(ours if len(ours) == 1 else ()), EXPLICIT, IMPLICIT, *ours, *syntaxes])
            contexts.append(context := build_context(sop_class, [one for one in best if one in syntaxes]))
            context.scu_role, context.scp_role = False, True
        association.acceptor.supported_contexts = [*association.acceptor.supported_contexts, *contexts]

    def answer(self, association: Association, link: Link, request: Any, context: Any, query: Query) -> None:
        service = Service.MOVE if isinstance(request, C_MOVE) else Service.GET
        progress = Progress(link, request, service, context.context_id, context.transfer_syntax[0] == EXPLICIT, query)
        query.protocol, tag = f"C-{service.name}", None
        try:
            self._retrieval.check_nothing_is_excluded()
            with self._downloads.one_more():
                status, comment = self._perform(association, context, progress, query)
            query.outcome = "refused"
        except InvalidKey as error:
            query.outcome, status, comment, tag = "refused", Status.IDENTIFIER_DOES_NOT_FIT, gist(error), error.tag
        except InvalidDicom as error:
            query.outcome, status, comment = "refused", Status.UNREADABLE, f"Bad identifier: {error}"
        except (Busy, UsageError) as error:
            query.outcome, status, comment = "refused", Status.CANNOT_SEND, str(error)
        except Abandoned:
            query.outcome, status, comment = "cancelled", Status.CANCELLED, ""
        except Exception as error:
            log_failure(error)
            status, comment = (
                Status.ENGINE_FAILED,
                "The retrieval failed" if progress.total else "The search engine failed",
            )
        with suppress(Abandoned):
            progress.finish(status, comment, tag)

    def _perform(self, association: Association, context: Any, progress: Progress, query: Query) -> _Ending:
        """Without a status, the counts decide."""
        request, settings, retrieval = progress.request, self._settings, self._retrieval
        if len(data := request.Identifier.getvalue()) > LARGEST_IDENTIFIER:
            return Status.CANNOT_COUNT_MATCHES, f"The identifier is over the limit of {LARGEST_IDENTIFIER >> 20} MB"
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
        takes = (one for one in association.accepted_contexts if one.as_scu and one.context_id)
        contexts: Any = {one.context_id: (one.abstract_syntax, one.transfer_syntax[0]) for one in takes}
        if instances and settings.relayed_to:
            return Relay(settings.relayed_to, settings.ae_title, contexts, progress).perform(instances)
        if progress.service is Service.MOVE and instances:
            caller = association.requestor.ae_title
            sending.to_a_destination(retrieval, instances, self._destinations[title], caller, progress)
        elif instances:
            sending.to_the_client(retrieval, instances, contexts, progress)
        return None, ""
