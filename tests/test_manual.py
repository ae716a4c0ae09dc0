"""The README and docs: their Python runs, and what they point to exists."""

import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDERS = ("benchmarks", "docs", "examples", "experiments", "notebooks", "src", "tests")
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def script(page):
    """The page's Python blocks in order, each line at its own number."""
    text, lines = page.read_text("utf-8"), []
    for block in FENCED.finditer(text):
        if block[1] in ("python", "py"):
            lines += [""] * (text.count("\n", 0, block.start(2)) - len(lines))
            lines += textwrap.dedent(block[2]).splitlines()
    return "\n".join(lines)


def faults_in_running(page, folder):
    """In a process of its own, as a reader would. A warning of jlens is a fault unless the page quotes it."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / f"{page.stem}_page.py").write_text(script(page), "utf-8")
    command = [sys.executable, "-X", "utf8", f"{page.stem}_page.py"]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, encoding="utf-8", timeout=1800, check=False
    )
    words = " ".join(page.read_text("utf-8").split())
    warned = re.findall(r"JlensWarning: (.*)", done.stderr)
    faults = [message for message in warned if " ".join(message.split()[:5]) not in words]
    return faults + [done.stderr[-4000:]] * (done.returncode != 0)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda page: page.stem)
def test_the_python_of_a_page_runs(page, tmp_path, request):
    if "gliding(" in script(page) or "motility(" in script(page):  # It runs for far longer than it compiles.
        request.getfixturevalue("optimised")
    faults = faults_in_running(page, tmp_path)
    assert not faults, "\n".join(faults)


def test_a_block_that_raises_or_warns_unquoted_is_a_fault(tmp_path):
    page, warn = tmp_path / "page.md", "warnings.warn(' '.join({}), jlens.JlensWarning)"
    blocks = ["import jlens, warnings\nzero = 0", warn.format("'ab'"), warn.format("'cd'"), "1 / zero"]
    page.write_text("It warns: a b.\n" + "".join(f"```python\n{block}\n```\n" for block in blocks))
    warning, error = faults_in_running(page, tmp_path)
    assert warning == "c d" and "line 13" in error and "ZeroDivisionError" in error


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_pages_and_headings():
    links = [
        (page, page.parent / (name or page.name), anchor)
        for page in PAGES
        for name, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", FENCED.sub("", page.read_text("utf-8"))
        )
    ]
    assert sum(bool(anchor) for *_, anchor in links) > 3
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page, target, anchor in links
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_files_that_are_named_exist():
    """A path may be given from any folder on, as `motors/rates.py` is."""
    known = [f"/{path.relative_to(ROOT).as_posix()}" for top in FOLDERS for path in (ROOT / top).rglob("*")]
    tops = "|".join([*FOLDERS, *(path.name for path in (ROOT / "src" / "jlens").iterdir() if path.is_dir())])
    patterns = rf"(?<![\w./-])(?:[\w./]*\w\.(?:py|ipynb)\b|(?<=`)(?:{tops})/[\w./]*\w|examples/[\w./]*\w)"
    named = []
    for page in PAGES:
        text = page.read_text("utf-8")
        named += [(page.name, name.removeprefix("../")) for name in re.findall(patterns, text)]
        named += [
            (page.name, f"{name.replace('.', '/')}.py")
            for name in re.findall(r"-m (experiments[\w.]*\w)", text)
        ]
        assert "python experiments/" not in text, f"{page.name}: experiments run with `python -m`"
    assert len(named) > 30
    missing = [
        f"{page}: {name}" for page, name in named if not any(path.endswith(f"/{name}") for path in known)
    ]
    assert not missing, "\n".join(missing)
