import os
import subprocess
import sys

import pytest

import jlens

PROGRAM = """
import sys
import jax
import jlens

jax.jit(lambda x: x + 1)(1)  # A notebook has compiled something before.
print(jlens.use_cache(*sys.argv[1:]))
jax.monitoring.register_event_listener(lambda event, **_: event.endswith("cache_hits") and print("hit"))
jax.jit(lambda x: 2 * x)(21)
"""


@pytest.mark.parametrize("own", [True, False])
def test_a_second_session_compiles_nothing(tmp_path, own):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [sys.executable, "-c", PROGRAM, *[str(tmp_path / "a" / "b")] * own]
    first, second = (
        subprocess.run(
            command, env=environment | {"XDG_CACHE_HOME": str(tmp_path)}, capture_output=True, text=True
        )
        for _ in range(2)
    )
    folder = str((tmp_path / "a" / "b" if own else tmp_path / "jlens").resolve())
    assert (first.stdout.split(), second.stdout.split(), second.stderr) == ([folder], [folder, "hit"], "")


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", 3):
        with pytest.raises(jlens.InputError, match="folder must be a folder that can be made"):
            jlens.use_cache(folder)
