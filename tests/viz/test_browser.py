"""The 3D view, in a real browser that opens only the files written here."""

import io

import numpy as np
import pytest
from browsing import BROWSER, browser, page  # noqa: F401
from PIL import Image
from playwright.sync_api import expect

from jlens import viz

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is on PATH")


def drawn(page):
    """The canvas of a page or of an iframe, once what has been asked for is on it."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box = page.locator("canvas").bounding_box()
    return np.asarray(
        Image.open(io.BytesIO(getattr(page, "page", page).screenshot(clip=box))).convert("RGB"), float
    )


def pink(image):
    red, green, blue = np.moveaxis(image, -1, 0)
    return (red > 1.4 * green) & (blue > 1.2 * green) & (red > blue)


def green(image):
    return (image[..., 1] > 1.4 * image[..., 0]) & (image[..., 1] > 1.15 * image[..., 2])


def middle(mask):
    """Of a mask, in pixels to the right and up."""
    assert mask.sum() > 20
    row, column = np.nonzero(mask)
    return np.array([column.mean(), -row.mean()])


def pixels_per_micron(page):
    ruler = page.locator("#ruler")
    return ruler.bounding_box()["width"] / float(ruler.text_content().split()[0])


def test_the_page_draws_to_scale_and_obeys_its_controls(system, frames, page, tmp_path):
    viz.view(system[0], frames, out=tmp_path / "a.html", angle="z")
    page.goto((tmp_path / "a.html").as_uri())
    last = drawn(page)
    assert page.text_content("#clock") == "t = 0.5 s"
    page.fill("#time", "0")
    first, scale = drawn(page), pixels_per_micron(page)
    assert page.text_content("#clock") == "t = 0 s"
    # The minus half of rod 0 is the only pink that moves, by 1 µm.
    moved = middle(pink(first) & ~pink(last)) - middle(pink(last) & ~pink(first))
    np.testing.assert_allclose(moved / scale, [1, 0], atol=0.04)

    assert green(first).sum() > 50
    page.get_by_label("motors", exact=True).uncheck()
    assert not green(drawn(page)).any()

    page.select_option("#color", label="force of motors and links (pN)")
    image = drawn(page)
    assert page.text_content("#high") == "15"
    # The link pulls hardest, on rod 2 and the sphere, which lie 0.5 µm above the middle.
    yellow = (image[..., 1] > 0.95 * image[..., 0]) & (image[..., 0] > image[..., 2] + 80)
    assert (middle(yellow)[1] + len(image) / 2) / scale == pytest.approx(2 - (0.95 + 2.2) / 2, abs=0.05)
    page.select_option("#color", label="polarity")

    page.fill("#cut", "0.5")
    assert 0.5 < pink(drawn(page)).sum() / pink(first).sum() < 0.8
    page.mouse.move(300, 200)
    page.mouse.down()
    page.mouse.move(350, 100)
    page.mouse.up()
    page.mouse.wheel(0, -400)
    expect(page.locator("#angle")).to_have_text("angle=(-110, 50)", timeout=300_000)
    drawn(page)
    assert pixels_per_micron(page) > 1.5 * scale
    page.click("#reset")
    page.get_by_label("motors", exact=True).check()
    np.testing.assert_array_equal(pink(drawn(page)), pink(first))

    page.evaluate("""() => {
        const clock = document.getElementById("clock");
        window.shown = new Promise((done) => {
            new MutationObserver(() => done(clock.textContent)).observe(clock, { childList: true });
        });
    }""")
    page.click("#play")
    assert page.evaluate("window.shown") == "t = 0.25 s"


def test_a_notebooks_view_agrees_with_the_snapshot_at_any_angle(system, page, tmp_path):
    options = dict(angle=(35, 25))
    (tmp_path / "cell.html").write_text(
        f'<meta charset="utf-8">{viz.view(*system, **options)._repr_html_()}', "utf-8"
    )
    page.set_viewport_size({"width": 700, "height": 600})
    page.goto((tmp_path / "cell.html").as_uri())
    frame = page.frames[1]
    expect(frame.locator("#clock")).to_have_text("t = 0 s", timeout=300_000)
    image = drawn(frame)
    ax = viz.snapshot(*system, **options).axes[0]
    still = np.asarray(ax.images[0].get_array(), float)
    length = next(float(text.get_text().split()[0]) for text in ax.texts if "µm" in text.get_text())
    still_scale = 900 * np.ptp(ax.lines[0].get_xdata()) / length
    measures = [
        [*(middle(pink(each)) - middle(green(each))) / scale, np.sqrt(pink(each).sum()) / scale]
        for each, scale in ((image, pixels_per_micron(frame)), (still, still_scale))
    ]
    np.testing.assert_allclose(*measures, atol=0.04)
