"""What is recorded of each query: a log line without patient data, metrics, and an opt-in audit log."""

import json
import logging
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.settings.errors import UsageError

log = logging.getLogger("dicomseek")


class Abandoned(Exception):
    """The client has cancelled or gone, so its search is stopped."""


@dataclass(slots=True)
class Query:
    """One query, filled in as it goes."""

    protocol: str
    address: str
    user: str
    request: Request | None = None
    answers: int = 0
    outcome: str = "failed"
    """success, incomplete, refused, denied, cancelled or failed."""
    details: dict[str, Any] = field(default_factory=dict)
    """Of a retrieval: its resource or destination, and what was not sent. Of a list of values: what was asked."""
    began: float = field(default_factory=time.monotonic)

    def not_sent(self, instance_uid: str, cause: object) -> None:
        self.details.setdefault("not_sent", {})[instance_uid] = str(cause)

    def succeed(self) -> None:
        self.outcome = "incomplete" if "not_sent" in self.details else "success"


class Records:
    def __init__(self, audit_log: str | None) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._queries = Counter(
            "dicomseek_queries", "Queries.", ["protocol", "level", "outcome"], registry=self.registry
        )
        self._answers = Counter("dicomseek_answers", "Answers sent.", ["protocol"], registry=self.registry)
        self._seconds = Histogram("dicomseek_query_seconds", "Time for a query.", ["protocol"], registry=self.registry)
        self._audit_log = os.path.expanduser(audit_log) if audit_log else None
        try:
            self._append(b"")
        except OSError as error:
            raise UsageError(f"The audit log {audit_log} cannot be written: {error.strerror}.") from None

    def finish(self, query: Query) -> None:
        seconds = time.monotonic() - query.began
        level = query.request.level.label if query.request else "none"
        self._queries.labels(query.protocol, level, query.outcome).inc()
        self._answers.labels(query.protocol).inc(query.answers)
        self._seconds.labels(query.protocol).observe(seconds)
        log.info(
            "%s %s %s %s: %s, %d answers, %.0f ms",
            time.strftime("%FT%T"),
            query.address,
            query.protocol,
            level,
            query.outcome,
            query.answers,
            seconds * 1000,
        )
        if not self._audit_log:
            return
        try:
            self._append(json.dumps(_audit_entry(query, level)).encode() + b"\n")
        except OSError as error:
            log.error("The audit log cannot be written: %s", error.strerror)

    def _append(self, line: bytes) -> None:
        """Adds a line to the audit log, which is opened each time so that it can be rotated."""
        if self._audit_log:
            with open(self._audit_log, "ab", 0, opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(line)


def _audit_entry(query: Query, level: str) -> dict[str, Any]:
    request = query.request
    entry: dict[str, Any] = {
        "time": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "protocol": query.protocol,
        "address": query.address,
        "user": query.user,
        "outcome": query.outcome,
        "answers": query.answers,
        "level": level,
        "keys": _keys_asked(request.keys) if request else None,
    }
    if request and request.text:
        entry["text"] = request.text
    entry |= query.details
    if request:
        for criterion in request.criteria:
            entry.setdefault(criterion.demand.value, []).append(str(criterion))
    return entry


def _keys_asked(keys: tuple[Key, ...]) -> dict[str, str | list[str]]:
    """Returns each attribute's value, after its operator unless that is "=". One with several keys has a list."""
    values: defaultdict[str, list[str]] = defaultdict(list)
    for name, value in _asked(keys, ""):
        values[name].append(value)
    return {name: asked[0] if len(asked) == 1 else asked for name, asked in values.items()}


def _asked(keys: tuple[Key, ...], above: str) -> Iterator[tuple[str, str]]:
    for key in keys:
        if key.item:
            yield from _asked(key.item, f"{above}{key.attribute.name}.")
        elif key.operator != "=":
            yield above + key.attribute.name, key.operator + key.text
        elif key.text:
            yield above + key.attribute.name, key.text


def log_failure(error: BaseException) -> None:
    """Logs an error's type and place, but not its message, in which the engine may quote a key."""
    where = error.__traceback__
    while where and where.tb_next:
        where = where.tb_next
    place = f" in {where.tb_frame.f_code.co_qualname}" if where else ""
    log.error("A query failed: %s %s%s", type(error).__name__, getattr(error, "type", ""), place)
