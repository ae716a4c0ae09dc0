import io
import os
import subprocess
import sys

import pytest

from jlens.cli import main

PROGRAM = """
import jax
from jlens.cli import demo, main

def work(_):
    print(jax.jit(lambda x: 2 * x)(21))

demo._demo = work
main(["demo"])
"""


def command(home, **environment):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= kept | {"XDG_CACHE_HOME": str(home)}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("42\n", "")


def test_a_cut_entry_is_written_anew_and_the_oldest_make_room(tmp_path):
    command(tmp_path)
    (entry,) = (tmp_path / "jlens").glob("*lambda*-cache")
    size = entry.stat().st_size
    entry.write_bytes(entry.read_bytes()[: size // 2])
    for name, age in (("jit_old-1-cache", 1), ("jit_newer-2-cache", 2), ("notes.txt", 0)):
        entry.with_name(name).write_bytes(bytes(600_000))
        os.utime(entry.with_name(name), (age, age))
    command(tmp_path, JAX_COMPILATION_CACHE_MAX_SIZE="1000000")
    assert entry.stat().st_size > 0.9 * size
    assert {path.name for path in entry.parent.iterdir()} == {entry.name, "jit_newer-2-cache", "notes.txt"}


@pytest.mark.parametrize(
    ("encoding", "expected"), [("ascii", "chi^2 in um \\u65e5"), ("cp1252", "chi² in µm \\u65e5")]
)
def test_the_command_prints_in_any_encoding(monkeypatch, encoding, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr("jlens.cli.demo._demo", lambda _: print("χ² in µm 日"))
    assert main(["demo"]) == 0
    with pytest.raises(SystemExit, match="0"):
        main(["view", "--help"])
    assert stream.buffer.getvalue().decode(encoding).startswith(expected)
