"""Bulk writes in which every item is accounted for."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

import orjson

from dicomseek.engine.client import Engine, back_off
from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused

T = TypeVar("T")
Outcome = Json | Refused
"""What became of an item: the options that `if_unchanged` gives for what it wrote, or why it was refused."""

BATCH = 500
_SECONDS_UNTIL_TOLD = 5
_LARGEST_REQUEST = 16 << 20
_ONLY_OUTCOMES = "filter_path=errors,items.*.status,items.*.error,items.*._seq_no,items.*._primary_term"
_FAULTS_OF_AN_ITEM = (400, 409, 413)


def batches(items: Iterable[T], size: int = BATCH) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch


def batches_by_size(
    items: Iterable[T], size_of: Callable[[T], int], most_bytes: int, longest: int = BATCH
) -> Iterator[list[T]]:
    """The items in batches, which are shorter where the items are large."""
    batch: list[T] = []
    size = 0
    for item in items:
        batch.append(item)
        size += size_of(item)
        if len(batch) == longest or size > most_bytes:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def action(
    verb: str, document_id: str, source: Json | bytes | tuple[bytes | memoryview, ...] | None = None, **options: Any
) -> bytes:
    """The lines of one item."""
    head = orjson.dumps({verb: {"_id": document_id, **options}})
    if source is None:
        return head + b"\n"
    if isinstance(source, dict):
        source = orjson.dumps(source)
    pieces = source if isinstance(source, tuple) else (source,)
    return b"".join([head, b"\n", *pieces, b"\n"])


def if_unchanged(document: Json) -> Json:
    """Options that make an item conflict if the document was written since it was read."""
    return {"if_seq_no": document["_seq_no"], "if_primary_term": document["_primary_term"]}


def outcomes(engine: Engine, index: str, actions: list[bytes]) -> list[Outcome]:
    """Send the items, again and again while the engine is busy. Returns what became of each.

    What is wrong with the engine, as opposed to an item, is raised.
    """
    found: dict[int, Outcome] = {}
    waiting = list(range(len(actions)))
    silent_until = time.monotonic() + _SECONDS_UNTIL_TOLD
    for last in back_off(engine.patience):
        answered = _send(engine, index, actions, waiting)
        found |= answered
        failures = {}
        for position, outcome in answered.items():
            if isinstance(outcome, Refused) and outcome.status not in _FAULTS_OF_AN_ITEM:
                if last or not outcome.may_pass:
                    raise outcome
                failures[position] = outcome
        waiting = list(failures)
        if not waiting:
            break
        if time.monotonic() > silent_until:
            silent_until = math.inf
            logging.getLogger("dicomseek").warning("Waiting to write. %s", failures[waiting[0]])
    return [found[position] for position in range(len(actions))]


def version_unless_conflict(outcome: Outcome) -> Json | None:
    """The version that an item has written, or None if it had a conflict. Any other refusal is raised."""
    if not isinstance(outcome, Refused):
        return outcome
    if outcome.is_conflict:
        return None
    raise outcome


def write(engine: Engine, index: str, actions: list[bytes]) -> list[int]:
    """Like `outcomes`, but only a version conflict is no error. Returns the positions of the conflicts."""
    versions = map(version_unless_conflict, outcomes(engine, index, actions))
    return [position for position, version in enumerate(versions) if version is None]


def _send(engine: Engine, index: str, actions: list[bytes], positions: list[int]) -> dict[int, Outcome]:
    if not positions:
        return {}
    if len(positions) == 1 or sum(len(actions[position]) for position in positions) <= _LARGEST_REQUEST:
        try:
            # An alias is required so that a write cannot bring a dropped index back without its mappings.
            target = f"/{index}/_bulk?require_alias=true&{_ONLY_OUTCOMES}"
            answer = engine.request("POST", target, b"".join([actions[position] for position in positions]))
        except Refused as error:
            if error.status != 413:
                raise
            if len(positions) == 1:
                return {positions[0]: Refused(413, "the document is larger than its http.max_content_length")}
        else:
            return dict(zip(positions, map(_outcome_of, answer["items"]), strict=True))
    half = len(positions) // 2
    return _send(engine, index, actions, positions[:half]) | _send(engine, index, actions, positions[half:])


def _outcome_of(item: Json) -> Outcome:
    (result,) = item.values()
    return Refused(result["status"], result["error"]) if "error" in result else if_unchanged(result)
