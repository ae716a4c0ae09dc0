import dataclasses
import subprocess
import sys

import imageio_ffmpeg
import jax
import numpy as np
import pytest
import small_deck
from matplotlib.figure import Figure
from PIL import Image

import jlens
from jlens import viz
from jlens.cli import main

FROM_ABOVE = dict(angle="z", region={"x": (0, 4), "y": (0.5, 2.5)}, pixels=400)


def colour_at(image, x, y):
    """In `FROM_ABOVE`, with margins of 3% at the sides and 9% below, and rods 0.05 µm past it."""
    scale = 0.94 * 400 / 4.1
    return np.asarray(image, float)[
        len(image) - 1 - int(36 + scale * (y - 0.5)), int(12 + scale * (x + 0.05)), :3
    ]


def hue(rgb):
    red, green, blue = rgb
    if max(rgb) < 60:
        return "background"
    if np.ptp(rgb) < 40:
        return "grey"
    return "green" if green > max(red, blue) else "pink" if red > blue > green else "other"


def read(path, frame=0):
    with Image.open(path) as image:
        image.seek(frame)
        return np.asarray(image.convert("RGB"))


def test_a_snapshot_shows_polarity_motors_and_periodic_images(system, tmp_path):
    viz.snapshot(*system, out=tmp_path / "new" / "a.png", **FROM_ABOVE)
    image = read(tmp_path / "new" / "a.png")
    assert image.shape[1] == 400
    places = {
        "pink": [(1.7, 1), (2.4, 1.3), (3.5, 2)],
        "grey": [(2.4, 1), (1.7, 1.3), (3.9, 2), (0.08, 2), (0.85, 1.9)],
        "green": [(2.25, 1.15), (0.2, 2)],
        "background": [(1, 1.5), (2, 2), (3, 1)],
    }
    for name, points in places.items():
        assert [hue(colour_at(image, *point)) for point in points] == [name] * len(points)


def test_values_colour_filaments_in_the_users_axes(system):
    figure = Figure()
    ax = figure.subplots(1, 2)[1]
    assert (
        viz.snapshot(*system, ax=ax, color=[-5, 5, np.nan, 0], limits=(0, 1), cmap="brg", **FROM_ABOVE)
        is figure
    )
    image = ax.images[0].get_array()
    assert [np.argmax(colour_at(image, 2, y)) for y in (1, 1.3)] == [2, 1]
    assert hue(colour_at(image, 3.5, 2)) == "grey"


def test_the_scale_bar_is_true(system):
    ax = viz.snapshot(*system, **FROM_ABOVE).axes[0]
    assert "0.5 µm" in [text.get_text() for text in ax.texts]
    assert np.ptp(ax.lines[0].get_xdata()) == pytest.approx(0.5 * 0.94 / 4.1)


def test_a_shell_shows_its_inner_sphere_as_a_solid(system):
    model = dataclasses.replace(system[0], boundaries=(jlens.Sphere([3, 1, 0], 0.4, inside=False),))
    image = viz.snapshot(model, system[1], **FROM_ABOVE).axes[0].images[0].get_array()
    assert colour_at(image, 2.9, 1.1).sum() > colour_at(image, 3.6, 1.1).sum() + 40


def test_movies_hold_each_frame_in_order(system, frames, tmp_path):
    trace = jlens.stack(frames)
    assert "image/gif" in viz.movie(system[0], trace, out=tmp_path / "a.gif", **FROM_ABOVE)._repr_html_()
    viz.movie(system[0], frames, out=tmp_path / "a.mp4", fps=5, **FROM_ABOVE)
    command = [
        imageio_ffmpeg.get_ffmpeg_exe(),
        "-i",
        tmp_path / "a.mp4",
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgb24",
        "-",
    ]
    video = subprocess.run(command, capture_output=True, check=True)
    assert b" 5 fps" in video.stderr
    gif = [read(tmp_path / "a.gif", k) for k in range(3)]
    mp4 = np.frombuffer(video.stdout, np.uint8).reshape(3, -1, 400, 3)
    for images in (gif, mp4):
        assert [hue(colour_at(image, 1.25, 1)) for image in images] == ["background", "pink", "grey"]


@pytest.mark.parametrize(
    ("make", "name"), [(viz.snapshot, "a.png"), (viz.movie, "a.gif"), (viz.view, "a.html")]
)
def test_a_file_is_replaced_only_when_asked(system, tmp_path, make, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(jlens.InputError, match="overwrite=True"):
        make(*system, out=tmp_path / name)
    assert (tmp_path / name).read_text() == "mine"
    make(*system, out=tmp_path / name, overwrite=True)
    assert (tmp_path / name).stat().st_size > 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colour": "order"}, "no option 'colour'"),
        ({"color": "speed"}, "one of 'polarity', 'order'"),
        ({"color": [1, 2]}, "each of 4 filaments"),
        ({"limits": (1, 1)}, "from low to high"),
        ({"cmap": "plaid"}, "colour map"),
        ({"motors": True}, "'bound', 'all' or 'none'"),
        ({"angle": "up"}, "azimuth"),
        ({"region": {"w": (0, 1)}}, "x, y or z"),
        ({"region": {"x": (0, 4000)}}, "copies of the periodic box"),
        ({"background": "plaid"}, "Matplotlib colour"),
        ({"pixels": 10**6}, "from 100 to 4000"),
        ({"out": "a.txt"}, "must end in .png"),
    ],
)
def test_bad_options_are_named(system, options, message):
    with pytest.raises(jlens.InputError, match=message):
        viz.snapshot(*system, **options)


def test_bad_sources_are_named(system, folder):
    model, state = system
    for source, message in [
        ((state,), r"not \(State\)"),
        ((model, []), "no frames"),
        (jlens.stack([system, system]), "not a batch"),
        ((model, state.replace({"filaments.center[0, 0]": np.nan})), "not finite"),
    ]:
        with pytest.raises(jlens.InputError, match=message):
            viz.snapshot(*source)
    with pytest.raises(jlens.InputError, match="on the host"):
        jax.jit(viz.snapshot)(model, state)
    with pytest.raises(jlens.InputError, match="no contact forces"):
        viz.snapshot(folder, color="contact_force")


def test_a_missing_extra_is_named(system, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    with pytest.raises(jlens.InputError, match=r"pip install '\.\[viz\]'"):
        viz.movie(*system, out=tmp_path / "a.mp4")


def test_a_long_run_is_thinned_with_a_warning(system, frames):
    with pytest.warns(jlens.JlensWarning, match=r"keeps \d of 30 frames"):
        assert "srcdoc" in viz.view(system[0], frames * 10, megabytes=0.003)._repr_html_()


def test_the_command_writes_a_page_beside_the_run_once(folder, capsys):
    assert main(["view", str(folder)]) == 0
    assert "<canvas>" in (folder / "view.html").read_text("utf-8")
    for arguments, message in [
        ([], "--overwrite"),
        (["--overwrite", "--fps", "5"], "--fps does not apply"),
        (["--overwrite", "--frames", "7"], "none of the 2 frames"),
        (["--overwrite", "--frames", "::0"], "START:STOP:STEP"),
        (["--overwrite", "--region", "z"], "two finite numbers"),
    ]:
        assert main(["view", str(folder), *arguments]) == 2
        assert message in capsys.readouterr().err


def test_the_command_draws_a_folder_of_alens_as_it_does_the_deck(tmp_path):
    folder = small_deck.copy(tmp_path / "alens")
    frames = folder / "result" / "result0-399"
    frames.mkdir(parents=True)
    for initial, frame in (("Tubule", "Sylinder"), ("Protein", "Protein")):
        count, _, *records = (folder / f"{initial}Initial.dat").read_text("utf-8").splitlines()
        (frames / f"{frame}Ascii_0.dat").write_text("\n".join([count, "0", *records]))
    options = "--color force --angle -60 30 --region z=-9:9 --pixels 300 --frames=-1"
    assert main(["view", str(folder), "--out", str(tmp_path / "a.png"), *options.split()]) == 0
    deck = jlens.load(small_deck.DECK, {"initPreSteps": 0})
    viz.snapshot(
        *deck, out=tmp_path / "b.png", color="force", angle=(-60, 30), region={"z": (-9, 9)}, pixels=300
    )
    np.testing.assert_array_equal(read(tmp_path / "a.png"), read(tmp_path / "b.png"))
