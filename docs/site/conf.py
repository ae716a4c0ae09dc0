"""Sphinx's settings. `make docs` builds from the README, `docs/`, `notebooks/` and the docstrings."""

import runpy
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import jlens

HERE = Path(__file__).parent
ROOT = HERE.parents[1]

project, version, copyright = "jlens", jlens.__version__, "The jlens developers. Apache 2.0 licence"
extensions = ["myst_nb"]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The notebooks hold their outputs, and the tests run them.
nb_merge_streams = True
maximum_signature_line_length = 400
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"jlens {version}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_math_renderer = "mathml"
html_show_search_summary = False  # A page that is opened from a disk may not fetch others.
html_copy_source = False


def gather(app: Any) -> None:
    """Lay the sources out as in the repository, so that one link serves both."""
    source = Path(app.srcdir)
    for folder in ("docs", "notebooks"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("site", "out", ".*"))
    for name in ("CONTRIBUTING.md", "LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, source)
    readme, contents = (
        (folder / name).read_text("utf-8") for folder, name in ((ROOT, "README.md"), (HERE, "contents.md"))
    )
    (source / "index.md").write_text(f"{readme}\n{contents}", "utf-8")
    (source / "api").mkdir()
    for name, text in runpy.run_path(str(HERE / "reference.py"))["pages"]().items():
        (source / "api" / f"{name}.md").write_text(text, "utf-8")


def equation(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML by themselves, so equations need no script and no network."""
    translator.body.append(
        convert(node.astext(), display="inline" if isinstance(node, nodes.math) else "block")
    )
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (equation, None), (equation, None))
    app.connect("builder-inited", gather)
