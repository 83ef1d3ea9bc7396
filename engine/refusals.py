"""The engine's errors, in words that name the cause and the way out."""

from typing import Any

from dicomseek.settings.errors import EngineError

_PASSING = frozenset({429, 502, 503, 504})
# A node that has failed its test write stays out of the cluster until the next (monitor.fs.health.refresh_interval).
_TIME_TO_NOTICE = "It can take a little over two minutes to notice free space."
_DISK_IS_FULL = (
    f"The engine's disk is full, so it refuses writes. Free some space, and run the command again. {_TIME_TO_NOTICE}"
)
_WRITES_ARE_BLOCKED = (
    "The index is blocked for writes. If an upgrade is switching it over, or was cut while doing so, run "
    "`dicomseek upgrade`. If an administrator has set index.blocks.write, that has to be lifted."
)
_NEEDS_PRIVILEGES = (
    "A searcher needs read and view_index_metadata on the indices NAME-*. "
    "An indexer needs read, write and manage on NAME-* and NAME@*."
)
_NEEDS_EXPENSIVE_QUERIES = (
    "The cluster has search.allow_expensive_queries set to false, which forbids wild cards, some ranges and --prune. "
    "An administrator has to set it to true."
)


class Refused(EngineError):
    """The engine answered with an error."""

    def __init__(self, status: int, error: Any) -> None:
        self.status = status
        self._error = error
        self.type = error.get("type", "") if isinstance(error, dict) else ""
        self.cause = _cause(error)
        if status == 401:
            message = "Elasticsearch refused the credentials. Set DICOMSEEK_PASSWORD or DICOMSEEK_API_KEY."
        elif self._is_being_upgraded:
            message = _WRITES_ARE_BLOCKED
        elif self.type == "security_exception":
            message = f"The account lacks a privilege: {self.cause}. {_NEEDS_PRIVILEGES}"
        elif self.is_too_expensive:
            message = _NEEDS_EXPENSIVE_QUERIES
        elif "in serverless mode" in self.cause:
            message = "Elasticsearch Serverless is not supported: it has no shard settings and no index statistics."
        elif "Accept version must be" in self.cause:
            message = f"The given client is of another major version than the cluster: {self.cause}"
        elif self.disk_is_full:
            message = _DISK_IS_FULL
        elif status == 503:  # A disk that fills at once takes the master or a shard down before any watermark is seen.
            message = (
                f"Elasticsearch is not ready ({self.cause}). Check its health, and whether its disk is full. "
                f"{_TIME_TO_NOTICE}"
            )
        else:
            message = f"Elasticsearch answered {status}: {self.cause}"
        super().__init__(message)

    def __reduce__(self) -> tuple[type["Refused"], tuple[int, Any]]:
        return Refused, (self.status, self._error)

    @property
    def is_conflict(self) -> bool:
        """Whether a write was refused because the document was not as its condition asked."""
        return self.status == 409

    @property
    def disk_is_full(self) -> bool:
        return "flood-stage" in self.cause or "No space left" in self.cause

    @property
    def is_too_expensive(self) -> bool:
        return "search.allow_expensive_queries" in self.cause

    @property
    def _is_being_upgraded(self) -> bool:
        return "index write (api)" in self.cause

    @property
    def may_pass(self) -> bool:
        return (self.status in _PASSING and not self.disk_is_full) or self._is_being_upgraded


def _cause(error: Any) -> str:
    if not isinstance(error, dict):
        return str(error or "no reason given")[:300]
    deeper = error.get("caused_by") or (error.get("failed_shards") or [{}])[0].get("reason")
    reason = str(error.get("reason") or error.get("type"))[:300]
    return f"{reason}: {_cause(deeper)}" if deeper else reason
