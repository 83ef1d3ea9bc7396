"""Notes of unfinished runs. A run that is killed between two batches leaves no mark, but has files left to read."""

from typing import NamedTuple

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.mappings.indices import WORK, Indices
from dicomseek.values.headers.identity import digest

RUNS: Json = {"term": {"kind": "run"}}
_MOST_ROOTS_NOTED = 100


class Shard(NamedTuple):
    """The share of the files that one of several indexers reads."""

    number: int
    shares: int


EVERY_FILE = Shard(1, 1)


def begin(engine: Engine, indices: Indices, roots: list[str], shard: Shard) -> list[str]:
    """Returns the ids of the notes that no earlier run had left."""
    each = ({"root": root, "shard": list(shard)} for root in roots[:_MOST_ROOTS_NOTED])
    runs = {digest(str(run)): run for run in each}
    notes = [bulk.action("create", key, {"kind": "run", "run": run}) for key, run in runs.items()]
    were_there = bulk.write(engine, indices[WORK], notes)
    return [key for position, key in enumerate(runs) if position not in were_there]


def withdraw(engine: Engine, indices: Indices, notes: list[str]) -> None:
    bulk.write(engine, indices[WORK], [bulk.action("delete", key) for key in notes])


def unfinished_roots(engine: Engine, indices: Indices) -> list[str]:
    return sorted({run["root"] for run in _noted(engine, indices).values()})


def end(engine: Engine, indices: Indices, roots: list[str], shard: Shard) -> None:
    """This run has also finished every earlier one whose files were among its own."""
    covered = tuple(root.rstrip("/") + "/" for root in roots)
    done = [
        key
        for key, run in _noted(engine, indices).items()
        if (run["root"] + "/").startswith(covered) and shard in (EVERY_FILE, Shard(*run["shard"]))
    ]
    withdraw(engine, indices, done)


def _noted(engine: Engine, indices: Indices) -> dict[str, Json]:
    return {note["_id"]: note["_source"]["run"] for note in engine.scan(indices[WORK], {"query": RUNS})}
