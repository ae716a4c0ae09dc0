"""Holding SIGTERM and Ctrl-C back until a loop has saved its work."""

import signal
import sys
import threading
from typing import Any, Self

from jax.sharding import Mesh

from jlens.parallel.mesh import agree


class StopRequests:
    """Within this context the first SIGTERM or Ctrl-C only sets `requested`.

        with StopRequests() as stop:
            for number in range(count):
                work()
                if stop.requested or number % 10 == 0:
                    store.save(number, tree)
                if stop.requested:
                    stop.exit(f"Saved after {number} rounds.")

    Leaving the context delivers a pending request: Ctrl-C raises `KeyboardInterrupt`, and SIGTERM calls the
    program's own handler if it has one and raises `SystemExit(143)`. A second Ctrl-C acts at once. A second
    SIGTERM does not, since queues send several. Python delivers signals to the main thread only, so in
    any other this does nothing.
    """

    def __init__(self, mesh: Mesh | None = None) -> None:
        self._mesh = mesh
        self._signal: int | None = None
        self._previous: dict[int, Any] = {}

    @property
    def requested(self) -> bool:
        """On a mesh that spans processes, whether any had a request. All of them must ask together."""
        if number := agree(self._mesh, self._signal or 0):
            self._signal = number
        return bool(number)

    def exit(self, message: str = "") -> None:
        """If a stop was requested, print `message` to standard error and deliver the request."""
        if self._signal is None:
            return
        number, self._signal = self._signal, None
        if message:
            print(f"jlens: {message}", file=sys.stderr)
        if callable(self._previous.get(number)):
            self._previous[number](number, None)
        raise SystemExit(128 + number)

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if kind is None:
            self.exit()

    def _note(self, number: int, _frame: object) -> None:
        if self._signal and number == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = number
