"""Progress bars that suit a terminal, a notebook and a log."""

import importlib.util
import sys
import time
from collections.abc import Iterable
from typing import Any

from tqdm import std

LOG_SECONDS = 60.0


def progress_bar(iterable: Iterable[Any] | None = None, **options: Any) -> Any:
    """A `tqdm` on standard error. In a log it writes a whole line at the start, each minute and the end."""
    stream = options.setdefault("file", sys.stderr)
    if stream is None:  # As under pythonw.
        return std.tqdm(iterable, **options | {"disable": True})
    watched = "ipykernel" in type(stream).__module__ or getattr(stream, "isatty", bool)()
    if watched or "google.colab" in sys.modules:
        # Without widgets, importing tqdm.auto warns in a notebook.
        bars = importlib.import_module("tqdm.auto") if importlib.util.find_spec("ipywidgets") else std
        return bars.tqdm(iterable, **options)
    return _LogBar(iterable, **options | {"ascii": True, "ncols": None, "smoothing": 0})


class _LogBar(std.tqdm):
    _shown: tuple[float, Any] = (-float("inf"), None)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if time.monotonic() - self._shown[0] >= LOG_SECONDS:
            self._write()
        return True

    def close(self) -> None:
        if not getattr(self, "disable", True):
            self.disable = True
            self._decr_instances(self)
            if self._shown[1] != self.n:
                self._write()

    def _write(self) -> None:
        self._shown = time.monotonic(), self.n
        encoding = getattr(self.fp, "encoding", None) or "utf-8"
        print(str(self).encode(encoding, "replace").decode(encoding), file=self.fp, flush=True)
