"""Writers in this process whose requests a test can delay, cut off and outlive."""

import threading

from dicomseek import Archive, EngineError
from dicomseek.engine.client import Engine


class Killed(EngineError):
    """Raised for every request of a writer that counts as dead. Nothing that it does on its way out has any effect."""


class Wire:
    """A transport that hands each request to `carry(target, body, deliver)`, which returns the answer.

    Once `carry` has raised Killed, the writer is dead.
    """

    def __init__(self, transport, carry):
        self._transport = transport
        self._carry = carry
        self._under_way = 0
        self._changed = threading.Condition()
        self.is_dead = False

    def send(self, method, target, body, content_type):
        def deliver():
            return self._transport.send(method, target, body, content_type)

        if method == "DELETE" and target == "/_pit":  # It would only expire, and hold the node's memory until then.
            return deliver()
        with self._changed:
            if self.is_dead:
                raise Killed("killed")
            self._under_way += 1
        try:
            return self._carry(target, body, deliver)
        except Killed:
            self.is_dead = True
            raise
        finally:
            with self._changed:
                self._under_way -= 1
                self._changed.notify_all()

    def close(self):
        """Wait for the requests of the writer's other threads."""
        with self._changed:
            self.is_dead = True
            self._changed.wait_for(lambda: not self._under_way)


def archive_over(transport, name):
    archive = Archive(name)
    archive._backend._engine = Engine(transport)
    return archive


def perform(transport, name, carry, action):
    """Call `action` with an archive whose requests go through `carry`. Returns its result, or None if it was killed."""
    with archive_over(Wire(transport, carry), name) as archive:
        try:
            return action(archive)
        except Killed:
            return None
