"""The exceptions and the warning that jlens raises."""


class InputError(ValueError):
    """A file, parameter or argument that jlens cannot use. The message names the place and the cause."""


class SimulationError(RuntimeError):
    """A step that failed. The message names the step, the cause and the remedy."""


class JlensWarning(UserWarning):
    """Input that runs, but may not mean what its author intended."""
