import io

import pytest

from jlens.runtime import progress
from jlens.runtime.progress import progress_bar


def log(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, newline="", write_through=True)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
def test_a_log_gets_a_few_whole_lines(encoding):
    stream = log(encoding)
    with progress_bar(total=1000, desc="χ² in µm", file=stream, mininterval=0) as bar:
        for k in range(1000):
            bar.update()
            bar.set_postfix_str(f"χ² {k}")
    text = stream.buffer.getvalue().decode(encoding)
    first, last = text.splitlines()
    assert "\r" not in text and text.endswith("\n")
    assert "0/1000" in first and "1000/1000" in last


def test_a_long_run_goes_on_writing_to_its_log(monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.0)
    stream = log("ascii")
    assert list(progress_bar(range(5), file=stream, mininterval=0)) == list(range(5))
    lines = stream.buffer.getvalue().decode().splitlines()
    assert len(lines) == 6 and all(f"{k}/5" in line for k, line in enumerate(lines))


def test_a_terminal_gets_one_line_that_moves_and_a_disabled_bar_nothing():
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    terminal, silent = Terminal(), io.StringIO()
    list(progress_bar(range(5), file=terminal, mininterval=0))
    list(progress_bar(range(5), file=silent, disable=True))
    assert terminal.getvalue().count("\r") >= 5 and terminal.getvalue().count("\n") == 1
    assert not silent.getvalue()
