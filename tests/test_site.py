"""The site, built strictly, and opened from the disk in a real browser."""

import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from browsing import BROWSER, browser, page  # noqa: F401

import jlens

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, ROOT / "docs" / "site" / "build.py", folder], check=True)
    return folder


class Links(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.ids, self.targets = {""}, []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        given = dict(attrs)
        self.ids.add(given.get("id"))
        self.targets += [urlsplit(given[key]) for key in ("href", "src") if given.get(key)]


def test_every_link_leads_to_a_file_and_a_place(site):
    pages = {path: Links(path) for path in site.rglob("*.html") if "_static" not in path.parts}
    assert len(pages) > 45
    broken = []
    for path, links in pages.items():
        for link in (link for link in links.targets if not link.scheme):
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            if not target.exists() or (target in pages and unquote(link.fragment) not in pages[target].ids):
                broken.append(f"{path.name}: {link.geturl()}")
    assert broken == []


def test_the_gallery_has_every_scenario():
    text = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert [name for name in jlens.scenarios.__all__ if f"](figures/gallery/{name}.png)" not in text] == []


@pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is on PATH")
def test_pages_open_offline_with_equations_outputs_and_search(site, page):
    for path in sorted(path for path in site.rglob("*.html") if "_static" not in path.parts):
        page.goto(path.as_uri())
    page.goto((site / "docs" / "model.html").as_uri())
    assert page.locator("math mfrac").first.bounding_box()["height"] > 15
    page.goto((site / "notebooks" / "fitting.html").as_uri())
    assert "standard error" in page.locator(".cell_output table").first.text_content()
    page.goto((site / "search.html").as_uri() + "?q=add_potential")
    page.locator("#search-results a", has_text="jlens.System.add_potential").first.click()
    assert "pN·µm" in page.locator("dl:has(> dt:target)").text_content()
