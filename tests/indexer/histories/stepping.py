"""Real writers that go one request at a time, and that do the same again when they are given the same answers."""

import itertools
import os
import threading
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from types import SimpleNamespace
from typing import NamedTuple

import orjson

from dicomseek import Archive
from dicomseek.engine.client import Engine
from dicomseek.indexer.runs.log import RunLog
from dicomseek.indexer.writing import marks, pipeline, tickets
from tests.indexer.histories.stand_in import Request, StandIn
from tests.indexer.histories.wires import Killed

_EPOCH = 1_700_000_000


class Actor(NamedTuple):
    number: int
    """It sets the actor's clock and the ids of its marks apart from the others'."""
    view: Path
    """The folder as this actor finds it."""
    action: Callable


class Stage:
    """Only one actor runs at any time. The stage gives it its own view of the folder, its own clock and its own ids."""

    def __init__(self, root, name, monkeypatch):
        self.root = root
        self.name = name
        self._shown = None
        self._actor = None
        self._ticks = None
        self._settings = Archive(name, workers=1)._backend.settings
        clock = SimpleNamespace(time=lambda: _EPOCH, time_ns=lambda: _EPOCH * 10**9 + self._tick() * 1000)
        monkeypatch.setattr(marks, "time", clock)
        monkeypatch.setattr(tickets, "time", clock)
        monkeypatch.setattr(marks, "uuid", SimpleNamespace(uuid4=lambda: SimpleNamespace(hex=f"mark{self._tick()}")))
        monkeypatch.setattr(pipeline.Pipeline, "_is_time_to_settle", lambda _: False)
        # The notes of runs are for `status`. No writer goes by them, and they would multiply the states.
        for step in ("begin", "read_earlier", "save_failures", "end", "break_off"):
            monkeypatch.setattr(RunLog, step, lambda *_, **__: None)
        monkeypatch.setattr("dicomseek.changes._warn_of_unheeded_notes", lambda _: None)  # It only reads.
        monkeypatch.setattr("dicomseek.archive.load_settings", lambda *_, **__: self._settings)

    def _tick(self):
        return self._actor.number * 1000 + next(self._ticks)

    def enter(self, actor, ticks):
        self._actor = actor
        self._ticks = ticks
        if actor.view != self._shown:  # Renaming a folder leaves the stamps of its files as they are.
            if self._shown:
                os.rename(self.root, self._shown)
            os.rename(actor.view, self.root)
            self._shown = actor.view

    def archive_over(self, transport):
        archive = Archive(self.name)
        archive._backend._engine = Engine(transport)
        return archive

    def play_alone(self, actor, transport):
        self.enter(actor, itertools.count())
        actor.action(self.archive_over(transport), self.root)


class Execution:
    """One run of an actor, in a thread. `request` is what it waits to have answered, or None when it has ended.

    Requests that read no document and write none are no steps, and go straight to `transport`. Opening a point in
    time and reading its only page are one step: the stand-in takes it at the reading, the real engine at the opening.
    """

    def __init__(self, stage, actor, transport, first_answers=()):
        self._first_answers = iter(first_answers)
        self._stage = stage
        self._actor = actor
        self._transport = transport
        self._ticks = itertools.count()
        self._requests = SimpleQueue()
        self._answers = SimpleQueue()
        self._is_dead = False
        self.request = None

    def start(self):
        self._stage.enter(self._actor, self._ticks)
        threading.Thread(target=self._act, daemon=True).start()
        self._wait()
        return self

    def answer(self, answer):
        self._stage.enter(self._actor, self._ticks)
        self._answers.put(answer)
        self._wait()

    def step(self):
        """Let the transport answer."""
        content_type = "application/x-ndjson" if self.request.endpoint == "_bulk" else "application/json"
        self.answer(self._transport.send(*self.request, content_type))

    def kill(self):
        if self.request:
            self._is_dead = True
            self.answer(None)

    def send(self, method, target, body, content_type):
        request = Request(method, target, body)
        if not self._is_a_step(request):
            return self._transport.send(method, target, body, content_type)
        if known := next(self._first_answers, None):
            return 200, orjson.loads(known)
        if not self._is_dead:
            self._requests.put(request)
            if answer := self._answers.get():
                return answer
        raise Killed("killed")

    def _is_a_step(self, request):
        if request.method != "POST":
            return False
        if isinstance(self._transport, StandIn):
            return request.endpoint != "_pit"
        return not request.target.startswith("/_search")

    def _act(self):
        ending = None
        try:
            self._actor.action(self._stage.archive_over(self), self._stage.root)
        except Killed:
            pass
        except BaseException as error:
            ending = error
        self._requests.put(ending)

    def _wait(self):
        self.request = self._requests.get()
        if isinstance(self.request, BaseException):
            raise self.request
        assert self._requests.empty(), "an actor has to make one request at a time"


class Position:
    """Where an actor is after certain answers."""

    def __init__(self, answers, request):
        self.answers = answers
        self.request = request
        self.next = {}


ENDED = Position((), None)


class Script:
    """All that an actor does, as a tree that branches on its answers. The actor is run only to find new branches."""

    def __init__(self, stage, actor):
        self._stage = stage
        self._actor = actor
        self._execution = Execution(stage, actor, StandIn()).start()
        self.start = Position((), self._execution.request)
        self._reached = self.start

    def after(self, position, answer):
        if answer not in position.next:
            if self._reached is not position:
                self._run_again_to(position)
            self._execution.answer((200, orjson.loads(answer)))
            self._reached = Position((*position.answers, answer), self._execution.request)
            position.next[answer] = self._reached if self._reached.request else ENDED
        return position.next[answer]

    def _run_again_to(self, position):
        self._execution.kill()
        self._execution = Execution(self._stage, self._actor, StandIn(), position.answers).start()
        assert self._execution.request == position.request, "the same answers have led to another request"

    def close(self):
        self._execution.kill()
