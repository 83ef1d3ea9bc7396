"""Every order of two writers' requests, with a kill at each, for the smallest cases.

What is enumerated: the two writers are the real commands, and the engine is the stand-in. A step is one request that
reads or writes documents, or refreshes. From each state, both writers' next steps are tried. Orders are merged only if
they leave the engine the same and have given each writer the same answers, so that all that can follow is the same.

A writer that is killed takes no more steps, and a request that arrives after its writer died is a step taken late. So
killing either writer or both, anywhere, leaves the engine in one of the states that are visited. From every one of
those, a clean `index --prune` has to give the documents of a fresh index, less what has a tombstone.

Only the smallest case is walked whole. The others have from 150,000 to over a million states, so they are walked for
every order of at most three turns: one writer, the other, and the first again, each stopping anywhere. TEST_TURNS
allows more, and TEST_TURNS=0 any number.

Left to test_seeded.py: lost answers, bundles, runs of several batches, upgrades, and a third writer. Left out: the
notes of runs, the engine's own refresh every 30 seconds, and a bulk request that is carried out in part.
"""

import os
import random
from typing import NamedTuple

import pytest

from dicomseek import changes, flatten
from dicomseek.indexer.upkeep import catalog
from dicomseek.mappings.indices import PARTS, WORK, Indices
from dicomseek.values.dictionary.levels import Level
from tests.conftest import new_name
from tests.factory import dataset
from tests.indexer.histories.model import Copy, Folder
from tests.indexer.histories.stand_in import StandIn, carry_out, searchable, without_numbers
from tests.indexer.histories.stepping import Actor, Execution, Script, Stage

STAYS = Copy(9, 1, 1, "Stays", 0)
OF_X = Copy(1, 1, 1, "X", 1)
OF_Y = Copy(1, 1, 1, "Y", 2)
KEY_OF_X = flatten(dataset(OF_X.attributes))["patient_key"]
SMALLEST_CASE = "index against index of a renamed file"
MOST_TURNS = int(os.environ.get("TEST_TURNS", "3"))
COMPARED = [part for part in PARTS if part != WORK]


def index(archive, root):
    archive.index(root)


def prune(archive, root):
    archive.index(root, prune=True)


def remove_x(archive, _):
    """What `remove` does once it has looked up the patient."""
    changes._run(archive._backend, changes.Options()).remove(Level.PATIENT, [KEY_OF_X])


class Case(NamedTuple):
    """Each writer comes with the files as it finds them. Those of the second are the last."""

    indexed: dict
    first: tuple
    second: tuple


CASES = {
    SMALLEST_CASE: Case({}, (index, {"a": OF_X}), (index, {"b": OF_X})),
    "index against index of an edited file": Case({}, (index, {"a": OF_X}), (index, {"a": OF_Y})),
    "index against prune": Case({"a": OF_X}, (index, {"a": OF_Y}), (prune, {})),
    "index of a new name against prune of the old": Case({"a": OF_X}, (prune, {}), (index, {"b": OF_X})),
    "index against remove": Case({}, (remove_x, {}), (index, {"a": OF_X})),
    "index of a correction against remove": Case({"a": OF_X}, (remove_x, {"a": OF_Y}), (index, {"a": OF_Y})),
    "remove against prune": Case({"a": OF_X, "b": OF_Y}, (remove_x, {"a": OF_X}), (prune, {"a": OF_X})),
}


class Play:
    """A case, with its folders on disk."""

    def __init__(self, case, scratch, monkeypatch):
        self.stage = Stage(scratch / "scans", new_name(), monkeypatch)
        last = case.second[1]
        without_x = {name: copy for name, copy in last.items() if copy.patient != "X"}
        views = _views(scratch, [case.indexed, case.first[1], last, without_x])
        self.preparing = Actor(1, views[0], index)
        self.writers = [Actor(2, views[1], case.first[0]), Actor(3, views[2], case.second[0])]
        self.healing = Actor(4, views[2], prune)
        self._fresh = {False: Actor(1, views[2], index), True: Actor(1, views[3], index)}

    def after(self, actor, stand_in):
        self.stage.play_alone(actor, stand_in)
        return stand_in.state

    def fresh(self, is_x_removed):
        return documents(self.after(self._fresh[is_x_removed], StandIn()))


def _views(scratch, listings):
    """A folder for each listing. They share their files by hard links, so that an unchanged file has one stamp."""
    originals = Folder(scratch / "originals")
    views = []
    for number, files in enumerate(listings):
        views.append(scratch / f"view{number}")
        views[-1].mkdir()
        for name, copy in (files | {"stays": STAYS}).items():
            if copy.label not in originals.files:
                originals.put(copy.label, copy)
            os.link(originals.root / copy.label, views[-1] / name)
    return views


def documents(state):
    return {part: searchable(state, part) for part in COMPARED}


def is_x_removed(state):
    return any(document.id == f"removed:{KEY_OF_X}" for document in state[PARTS.index(WORK)].written)


class Orders:
    """A walk through all states. With `most_turns`, only orders in which the writers take so many turns are walked."""

    def __init__(self, play, most_turns=None):
        self._play = play
        self._most_turns = most_turns
        self._scripts = []
        self._counted = {}
        self.engine_states = {}
        """Each with one order that leads to it."""
        self.endings = set()

    def walk(self):
        """Returns how many orders there are in which both writers end, and how many if each may be killed."""
        state = self._play.after(self._play.preparing, StandIn())
        self._scripts = [Script(self._play.stage, writer) for writer in self._play.writers]
        try:
            return self._from(state, tuple(script.start for script in self._scripts), "")
        finally:
            for script in self._scripts:
                script.close()

    def _from(self, state, positions, order):
        key = (state, positions)
        if self._most_turns:
            key += (_turns(order), order[-1:])
        if key not in self._counted:
            self.engine_states.setdefault(state, order)
            self._counted[key] = self._steps_from(state, positions, order)
        return self._counted[key]

    def _steps_from(self, state, positions, order):
        if not any(position.request for position in positions):
            self.endings.add(state)
            return 1, 1
        whole = 0
        with_kills = 1
        for number, position in enumerate(positions):
            longer = order + str(number)
            if not position.request or (self._most_turns and _turns(longer) > self._most_turns):
                continue
            next_state, answer = carry_out(state, position.request)
            moved = list(positions)
            moved[number] = self._scripts[number].after(position, answer)
            counts = self._from(next_state, tuple(moved), longer)
            whole += counts[0]
            with_kills += counts[1]
        return whole, with_kills


def _turns(order):
    return order.count("01") + order.count("10") + 1


def assert_every_order_heals(case, tmp_path, monkeypatch, most_turns=None):
    play = Play(CASES[case], tmp_path, monkeypatch)
    orders = Orders(play, most_turns)
    whole, with_kills = orders.walk()
    distinct = {without_numbers(state): (state, order) for state, order in orders.engine_states.items()}
    print(f"{case}: {whole:.3g} orders, {with_kills:.3g} with kills, {len(distinct)} states of the engine")
    fresh = {removed: play.fresh(removed) for removed in (False, True)}
    assert fresh[True]["instances"] and whole > 1
    for state, order in distinct.values():
        healed = play.after(play.healing, StandIn(state))
        assert documents(healed) == fresh[is_x_removed(state)], f"after the steps {order}"
    if remove_x in (writer.action for writer in play.writers):
        for state in orders.endings:  # A removal that has ended needs no further run.
            assert "Name of X" not in str(documents(state)), f"after the steps {orders.engine_states[state]}"


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_order(case, tmp_path, monkeypatch):
    assert_every_order_heals(case, tmp_path, monkeypatch, None if case == SMALLEST_CASE else MOST_TURNS)


@pytest.mark.long
@pytest.mark.parametrize("case", ["index against remove"])
def test_every_order_of_two_turns(case, tmp_path, monkeypatch):
    assert_every_order_heals(case, tmp_path, monkeypatch, most_turns=2)


def one_order(play, transport, seed):
    """Take a random order, in which a writer may be killed. Returns the steps that were taken."""
    chance = random.Random(seed)
    play.stage.play_alone(play.preparing, transport)
    executions = [Execution(play.stage, writer, transport).start() for writer in play.writers]
    steps = []
    while running := [execution for execution in executions if execution.request]:
        execution = chance.choice(running)
        for _ in range(chance.randint(1, 6)):
            if execution.request:
                endpoint = execution.request.endpoint.replace("_pit", "_search")
                steps.append((executions.index(execution), execution.request.parts, endpoint))
                execution.step()
        if chance.random() < 0.04:
            execution.kill()
    return steps


def assert_the_stand_in_agrees(case, seed, engine, transport, tmp_path, monkeypatch):
    play = Play(CASES[case], tmp_path, monkeypatch)
    indices = Indices(play.stage.name)
    stand_in = StandIn()

    def assert_the_same_documents():
        for part in COMPARED:
            real = {hit["_id"]: hit["_source"] for hit in engine.hits(indices[part], {})}
            ours = searchable(stand_in.state, part)
            assert real.keys() == ours.keys()
            for key, source in real.items():  # The real engine does not give back every field.
                assert source.items() <= ours[key].items()

    catalog.ensure(engine, indices, None, None)
    try:
        engine.request("PUT", f"/{indices.name}-*/_settings", {"index.refresh_interval": -1})
        assert one_order(play, transport, seed) == one_order(play, stand_in, seed)
        assert_the_same_documents()
        for either in (transport, stand_in):
            play.stage.play_alone(play.healing, either)
        assert_the_same_documents()
    finally:
        catalog.drop(engine, indices)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_the_stand_in_does_as_the_real_engine(case, seed, engine, transport, tmp_path, monkeypatch):
    assert_the_stand_in_agrees(case, f"{case} {seed}", engine, transport, tmp_path, monkeypatch)


@pytest.mark.long
def test_the_stand_in_does_as_the_real_engine_in_one_order(engine, transport, tmp_path, monkeypatch):
    assert_the_stand_in_agrees("remove against prune", 0, engine, transport, tmp_path, monkeypatch)
