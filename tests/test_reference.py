import inspect
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import jlens
from jlens.cli import main
from jlens.core.units import unit_of

PAGE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
SECTIONS = dict(re.findall(r"^## `?([\w.]+)`?\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL))
TOP = {*jlens.__all__, *jlens._LAZY}
METHODS = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "site" / "reference.py"))["METHODS"]


def listed(section):
    """The names in the first column of a section's table."""
    cells = re.findall(r"^\| (.*?) \|", SECTIONS[section], re.MULTILINE)
    return set(re.findall(r"`(\w+)`", " ".join(cells)))


def test_the_reference_lists_exactly_the_public_names():
    modules = {name: getattr(jlens, name) for name in TOP if inspect.ismodule(getattr(jlens, name))}
    public = {"jlens": TOP} | {f"jlens.{name}": set(module.__all__) for name, module in modules.items()}
    assert {section: listed(section) for section in SECTIONS.keys() - {"Commands"}} == public


def test_the_reference_lists_exactly_the_commands(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    text = re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out)
    assert listed("Commands") == set(re.findall(r"^ {4}(\w+) ", text, re.MULTILINE))


def callables():
    """Public functions and classes, and the methods that the site shows."""
    for name in sorted(TOP):
        own = getattr(jlens, name)
        members = (
            {f"{name}.{k}": getattr(own, k) for k in own.__all__} if inspect.ismodule(own) else {name: own}
        )
        for path, member in members.items():
            if not (inspect.isclass(member) and issubclass(member, Exception)):
                yield path, member
            yield from ((f"{path}.{method}", getattr(member, method)) for method in METHODS.get(path, ()))


@pytest.mark.parametrize(
    ("path", "member"), list(callables()), ids=lambda own: own if isinstance(own, str) else ""
)
def test_each_argument_is_documented(path, member):
    arguments = set(inspect.signature(member).parameters) - {"self"}
    if path in ("Model", "State"):  # Each field has a docstring of its own.
        assert arguments == set(
            re.findall(r'^    (\w+): .*\n    """', inspect.getsource(member), re.MULTILINE)
        )
        return
    block = re.search(r"^Args:\n((?:    .*\n?)+)", inspect.getdoc(member), re.MULTILINE)
    entries = re.findall(r"^    ([\w, ]+): (.*(?:\n        .*)*)", block[1] if block else "", re.MULTILINE)
    texts = {name: text for names, text in entries for name in names.split(", ")}
    assert set(texts) == arguments
    # An argument that is named as a quantity of the model gives that quantity's unit.
    units = {name: unit_of(name) for name in texts if unit_of(name) and "as for" not in texts[name]}
    units = {} if path in ("read_velocities", "solve_qp") else units  # Of columns, and of any units.
    assert [name for name, unit in units.items() if unit not in texts[name]] == []


def test_the_version_is_the_distribution_s():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    assert jlens.__version__ == project["version"]
    assert f"\nversion: {jlens.__version__}\n" in (Path(__file__).parents[1] / "CITATION.cff").read_text(
        "utf-8"
    )


def test_lazy_names_are_listed_and_typed_but_not_loaded():
    program = """if True:
        import sys, jlens
        assert not {"equinox", "scipy"} & set(sys.modules)
        from jlens import *
        assert {"fit", "sweep", "viz", "run", "__version__"} <= set(dir(jlens))
        assert not {"xarray", "matplotlib", "optax", "orbax.checkpoint", "jlens.analysis"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", program], check=True)
    imports = re.findall(r"^    from ([\w.]+) import (\w+) as \2$", inspect.getsource(jlens), re.MULTILINE)
    assert {name: f"jlens.{name}" if home == "jlens" else home for home, name in imports} == jlens._LAZY


@pytest.mark.parametrize("name", sorted(section[6:] for section in SECTIONS if section.startswith("jlens.")))
def test_a_namespace_works_in_each_spelling_of_the_import(name):
    module, scope = getattr(jlens, name), {}
    first = module.__all__[0]
    exec(f"import jlens.{name} as a; from jlens import {name} as b; from jlens.{name} import *", scope)
    assert scope["a"] is scope["b"] is module and scope[first] is getattr(module, first)
