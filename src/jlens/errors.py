"""The exceptions and the warning that jlens raises. Each points at the caller's own line."""

import inspect
import itertools
import traceback
import warnings
from types import FrameType

_NOT_THE_USERS = {"jlens", "jax", "equinox", "contextlib", "functools", "IPython"}


def _is_the_users(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in _NOT_THE_USERS


class _Brief(Exception):
    def _render_traceback_(self) -> list[str]:
        """What a notebook shows: the user's lines and the message. `%debug` still has every frame."""
        frames = (each for each in traceback.walk_tb(self.__traceback__) if _is_the_users(each[0]))
        lines = [*traceback.StackSummary.extract(frames).format(), f"{type(self).__name__}: {self}"]
        return [line.rstrip() for line in lines]


class InputError(_Brief, ValueError):
    """A file, parameter or argument that jlens cannot use. The message names the place and the cause."""


class SimulationError(_Brief, RuntimeError):
    """A step that failed. The message names the step, the cause and the remedy."""


class JlensWarning(UserWarning):
    """Input that runs, but may not mean what its author intended."""


def warn(message: str) -> None:
    """A `JlensWarning` at the line that called jlens, however deep the call went."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    depth = sum(1 for _ in itertools.takewhile(lambda frame: not _is_the_users(frame), frames))
    warnings.warn(message, JlensWarning, stacklevel=depth + 1)
