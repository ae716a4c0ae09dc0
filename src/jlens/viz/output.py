"""Where a picture or an export goes: to a file, and to a notebook."""

import contextlib
import importlib
import os
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from jlens.errors import InputError
from jlens.io.files import write_file
from jlens.numerics.arguments import switch


class Target:
    """The file to write, if any. It is checked at once, because drawing may take a while."""

    def __init__(
        self, out: str | os.PathLike[str] | None, overwrite: bool, suffixes: Collection[str]
    ) -> None:
        self.path, self.overwrite = None if out is None else Path(out), switch("overwrite", overwrite)
        self.suffix = None if self.path is None else self.path.suffix.lower()
        if self.path and self.suffix not in suffixes:
            raise InputError(f"{out}: the name must end in {' or '.join(suffixes)}")
        self._check()

    def write(self, content: bytes) -> None:
        if self.path:
            self._check()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_file(self.path, [content])

    @contextlib.contextmanager
    def staged(self) -> Iterator[Path]:
        """A path for a library to write to, which takes the target's place only when it is whole."""
        assert self.path
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{self.path.name}.", dir=self.path.parent) as folder:
            yield (partial := Path(folder, self.path.name))
            self._check()
            if partial.is_dir() and os.path.lexists(self.path):
                self.path.rename(Path(folder, "earlier"))
            partial.replace(self.path)

    def _check(self) -> None:
        is_store = self.path and self.suffix == ".zarr" and (self.path / "zarr.json").exists()
        if self.path and self.path.is_dir() and not is_store:
            raise InputError(f"{self.path} is a folder")
        if self.path and os.path.lexists(self.path) and not self.overwrite:
            raise InputError(f"{self.path} exists. To replace it, use --overwrite (overwrite=True in Python)")


class Shown:
    """Something that a notebook displays when it is a cell's last value."""

    def __init__(self, description: str, html: str) -> None:
        self._description, self._html = description, html

    def __repr__(self) -> str:
        return f"<{self._description}>"

    def _repr_html_(self) -> str:
        return self._html


def from_extra(module: str, extra: str, what: str) -> Any:
    """A module that an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{what} needs the package {module}, from jlens's {extra} extra. In a clone: pip install "
            f"'.[{extra}]'. Elsewhere: pip install 'jlens-sim[{extra}] @ git+URL' ({error})"
        ) from None
