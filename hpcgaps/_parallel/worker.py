"""The life of every rank but 0: obey its orders until told to leave."""

from typing import Any

from hpcgaps._parallel.calls import GapWorker, attempt, log_sent_to_coordinator
from hpcgaps._parallel.cores import own_seat
from hpcgaps._parallel.link import Kind, Link


class Worker:
    """Imports nothing heavy until an order brings a function that needs it."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._gaps = GapWorker()
        self._dismissed = False
        self._farewell: Any = None

    def serve(self) -> Any:
        """Return when rank 0 has finished, with what it sent last."""
        link = self._link
        with log_sent_to_coordinator():
            while not self._dismissed:
                link.wait(lambda: link.inbox)
                self._obey()
        link.listeners = []
        self._reply(None)
        return self._farewell

    def _obey(self) -> None:
        _, kind, content = self._link.inbox.popleft()
        match kind:
            case Kind.HELLO:
                self._reply(own_seat())
            case Kind.CALL:
                self._reply(attempt(*content))
            case Kind.GAP_CALL:
                self._reply(self._gaps.call(*content))
            case Kind.GAP_POST:
                self._gaps.post(*content)
            case Kind.COLLECTIVE:
                self._reply(attempt(lambda order: self._link.collectively(*order), content))
            case Kind.JOIN_POOL:
                from hpcgaps._parallel import pool

                self._reply(None)
                pool.serve(self._link, content, self._obey)
            case Kind.LEAVE:
                self._dismissed, self._farewell = True, content

    def _reply(self, content: object) -> None:
        self._link.pass_on_stop()
        self._link.send(Kind.REPLY, content, [0])
