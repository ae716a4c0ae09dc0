"""Checkpoints of a run, a sweep or a fit: saved now and then and on a signal, resumed by the same call."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from jax.sharding import Mesh

from jlens.errors import InputError
from jlens.io import pytrees
from jlens.io.checkpoints import calls
from jlens.io.checkpoints.store import Snapshot, Store, named_arrays
from jlens.io.files import Folder, as_folder
from jlens.numerics.arguments import number, plain, switch
from jlens.parallel.mesh import agree

Work = Callable[[], tuple[Any, ...]]
"""Gives what has been done so far, as a pytree of arrays and JSON, and perhaps this process's own piece."""


class _Stopped(BaseException):
    """Unwinds to the end of the context, so that progress bars close before the message."""


class Checkpoints:
    """A context in which `offer` saves work. With no folder it does nothing.

    `identity` gives, by name, the pytrees that decide the result. They are stored with the work, and a
    snapshot of others is refused. A caller that passes None settles that itself, with `identify`. Before
    that, `adopt` may take over from the snapshot what a resumed call keeps.

    Within the context SIGTERM and Ctrl-C wait for the next `offer` or for the end. Then Ctrl-C raises
    `KeyboardInterrupt`, and SIGTERM calls the program's own handler if it has one and raises
    `SystemExit(143)`. A second Ctrl-C acts at once. A second SIGTERM does not, since queues send several.
    Only the main thread gets signals. Of a mesh's processes, all make the same calls.
    """

    def __init__(
        self,
        folder: Folder | None,
        resume: bool,
        seconds: float,
        kind: str,
        version: int,
        identity: Callable[[], Mapping[str, Any]] | None,
        mesh: Mesh | None = None,
        adopt: Callable[[Snapshot], None] | None = None,
    ) -> None:
        resume, never = switch("resume", resume), isinstance(plain(seconds), float) and seconds == math.inf
        self._seconds = math.inf if never else number("checkpoint_seconds", seconds, least=0)
        self._last, self._mesh, self._signal = time.monotonic(), mesh, 0
        self._handlers: dict[int, Any] = {}
        self.store = (
            None if folder is None else Store(as_folder("checkpoint", folder), kind, version, mesh=mesh)
        )
        self.saved: Snapshot | None = None
        """What to resume from. Once `identity` is checked, its arrays are those of the work alone."""
        if self.store is None:
            if resume:
                raise InputError("resume needs the folder to resume from, in `checkpoint`")
            return
        if identity and self.store.numbers() and not resume:
            raise InputError(f"{folder} holds an earlier {kind}; resume it, or use another folder")
        self.saved = self.store.latest() if resume else None
        self._number = self.saved.number if self.saved else 0
        if adopt and self.saved:
            adopt(self.saved)
        if identity and (changes := self.identify(identity())):
            details = calls.listed([change for found in changes.values() for change in found])
            raise InputError(
                f"{folder} holds a {kind} with different {' and '.join(changes)}"
                f"{details and f' ({details})'}; resume with the same arguments, or use another folder"
            )
        if identity and self.saved:
            own = {
                name: a for name, a in self.saved.arrays.items() if name.partition(".")[0] not in self._call
            }
            self.saved = self.saved._replace(arrays=own)

    def identify(self, call: Mapping[str, Any]) -> dict[str, list[str]]:
        """Say what decides the result. Returns, in words, how each part that is not the saved one differs."""
        self._arrays: dict[str, Any] = {}
        self._call = {name: pytrees.describe(tree, name, self._arrays) for name, tree in call.items()}
        return calls.changes(self.saved, call) if self.saved else {}

    @property
    def stopping(self) -> bool:
        """Whether any process has had a signal."""
        if received := agree(self._mesh, self._signal):
            self._signal = received
        return bool(received)

    def offer(self, work: Work, force: bool = False, number: int | None = None) -> None:
        """Save `work()` if it is time to. After SIGTERM or Ctrl-C, save and leave."""
        if self.store is None:
            return
        stopping = self.stopping
        if force or stopping or agree(self._mesh, time.monotonic() - self._last >= self._seconds):
            path = self.save(work, number)
            if stopping:
                raise _Stopped(
                    f"Stopped and saved in {path}. To go on, use --resume (resume=True in Python)."
                )

    def save(self, work: Work, number: int | None = None) -> Path:
        """Under `number`, or the next one."""
        assert self.store
        self._number = self._number + 1 if number is None else number
        tree, info, *piece = work()
        self.store.save(self._number, named_arrays(tree) | self._arrays, {**info, "call": self._call}, *piece)
        self._last = time.monotonic()
        return self.store.folder / str(self._number)

    def __enter__(self) -> Self:
        if self.store and threading.current_thread() is threading.main_thread():
            for kind in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(kind) not in (signal.SIG_IGN, None):
                    self._handlers[kind] = signal.signal(kind, self._note)
        return self

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        for each, handler in self._handlers.items():
            signal.signal(each, handler)
        if isinstance(error, _Stopped):
            print(f"jlens: {error}", file=sys.stderr)
        elif error or not self._signal:
            return
        try:
            if callable(handler := self._handlers.get(self._signal)):
                handler(self._signal, None)
        except BaseException as raised:
            raise raised from None
        raise SystemExit(128 + self._signal) from None

    def _note(self, received: int, _frame: object) -> None:
        if self._signal and received == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = received
