"""Bulk writes in which every item is accounted for."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

import orjson

from dicomseek.engine.client import Engine, back_off
from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused

T = TypeVar("T")

BATCH = 500
_SECONDS_UNTIL_TOLD = 5
_LARGEST_REQUEST = 16 << 20
_ONLY_OUTCOMES = "filter_path=errors,items.*.status,items.*.error"


def batches(items: Iterable[T], size: int = BATCH) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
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


def attempt(engine: Engine, index: str, actions: list[bytes]) -> dict[int, Refused]:
    """Send the items, again and again while the engine is busy. Returns the refused ones by position.

    What is wrong with the engine, as opposed to an item, is raised.
    """
    refused: dict[int, Refused] = {}
    waiting = list(range(len(actions)))
    silent_until = time.monotonic() + _SECONDS_UNTIL_TOLD
    for last in back_off(engine.patience):
        failures = _send(engine, index, actions, waiting)
        refused |= {position: error for position, error in failures.items() if error.status in (400, 409, 413)}
        waiting = [position for position in failures if position not in refused]
        for position in waiting:
            if last or not failures[position].may_pass:
                raise failures[position]
        if not waiting:
            break
        if time.monotonic() > silent_until:
            silent_until = math.inf
            logging.getLogger("dicomseek").warning("Waiting to write. %s", failures[waiting[0]])
    return refused


def write(engine: Engine, index: str, actions: list[bytes]) -> list[int]:
    """Like `attempt`, but only a version conflict is no error. Returns the positions of the conflicts."""
    refused = attempt(engine, index, actions)
    for error in refused.values():
        if error.status != 409:
            raise error
    return list(refused)


def _send(engine: Engine, index: str, actions: list[bytes], positions: list[int]) -> dict[int, Refused]:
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
            items = zip(positions, answer["items"], strict=True) if answer["errors"] else ()
            outcomes = ((position, next(iter(item.values()))) for position, item in items)
            return {position: Refused(o["status"], o["error"]) for position, o in outcomes if "error" in o}
    half = len(positions) // 2
    return _send(engine, index, actions, positions[:half]) | _send(engine, index, actions, positions[half:])
