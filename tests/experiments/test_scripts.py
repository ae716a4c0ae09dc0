"""The experiments take hours, so these tests catch what a change of the library could break in them."""

import ast
import functools
import inspect
import runpy
import subprocess
import sys

import pytest

import jlens
from experiments.harness import ROOT

FILES = sorted(ROOT.glob("experiments/*/*.py"))
SHARED = ("hard_rods", "paper", "race", "reference_decks", "systems")
SCRIPTS = [path for path in FILES if path.stem not in SHARED]


def module(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def test_every_script_is_in_a_folder():
    assert len(SCRIPTS) >= 29
    assert [path.name for path in ROOT.glob("experiments/*.py")] == ["harness.py"]


@pytest.mark.parametrize("path", SCRIPTS, ids=module)
def test_a_script_imports_and_ends_with_its_claims(path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [path.name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(module(path), run_name="__main__")
    assert "--check" in capsys.readouterr().out
    text = path.read_text("utf-8")
    assert "experiment.claim(" in text
    assert ast.unparse(ast.parse(text).body[-1]).startswith("experiment.finish(")


@pytest.mark.parametrize("path", FILES, ids=module)
def test_a_script_uses_only_names_and_keywords_that_the_library_has(path):
    tree, names = ast.parse(path.read_text("utf-8")), {"jlens": jlens}
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jlens"):
            exec(ast.unparse(node), names)

    def find(node):
        first, *rest = ast.unparse(node).split(".")
        if first in names and all(part.isidentifier() for part in rest):
            return functools.reduce(getattr, rest, names[first])

    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            find(node)
        elif isinstance(node, ast.Call) and (function := find(node.func)):
            given = [each for each in node.args if not isinstance(each, ast.Starred)]
            inspect.signature(function).bind_partial(*given, **{k.arg: k for k in node.keywords if k.arg})


@pytest.mark.slow
def test_a_script_runs_from_the_top_of_a_clone(tmp_path):
    command = [sys.executable, "-m", "experiments.medyan.treadmilling", "--check", "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0 and done.stdout.count("holds: ") == 3, done.stdout + done.stderr
