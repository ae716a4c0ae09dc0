import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from jlens import InputError, JlensWarning
from jlens.io.checkpoints import arrays
from jlens.io.checkpoints.saving import Checkpoints
from jlens.io.checkpoints.store import Store


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store", "test", version=2, keep=2)


def test_a_tree_comes_back_as_it_was(store, caplog):
    tree = {"a/b[0, 1]": jnp.arange(3.0), "rest": (np.zeros((0, 2)), 3, np.array(True))}
    assert store.latest() is None
    store.save(7, tree, {"shape": (1, 2), "loss": float("inf")})
    saved = store.latest()
    empty, three, flag = saved.like(tree["rest"], "rest")
    assert (saved.number, saved.info) == (7, {"shape": [1, 2], "loss": float("inf")})
    assert (empty.shape, three, flag.dtype) == ((0, 2), 3, bool)
    np.testing.assert_array_equal(saved.arrays["a/b[0, 1]"], [0, 1, 2])
    assert saved.fits(tree["rest"], "rest") and not saved.fits(tree["rest"][:2], "rest")
    assert not caplog.records


NAMES = [
    "v[0]=0.5",
    "a\\b",
    "*",
    "a?",
    "100%41",
    "#1",
    "a b ",
    "µm·é 日本",
    "a.__lock",
    "gs:",
    "a|b",
    "{a}",
    "\udcff",
]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not allow all of these names")
@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_any_folder_serves_by_a_relative_path_or_a_link(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Store(Path(name, name), "test", 1).save(1, {"x": np.arange(3)})
    assert os.listdir() == [name]
    Path("link").symlink_to(Path(name, name))
    Store("link", "test", 1).save(2, {"x": np.arange(4)})
    store = Store(tmp_path / name / name, "test", 1)
    assert [store.read(store.folder / k).arrays["x"].sum() for k in "12"] == [3, 6]


def test_plain_orbax_opens_the_arrays(store):
    import orbax.checkpoint as ocp

    path = store.save(1, {"a.b": np.arange(3)})
    np.testing.assert_array_equal(ocp.PyTreeCheckpointer().restore(path / "arrays")["a.b"], [0, 1, 2])


@pytest.mark.skipif(sys.platform == "win32", reason="a backslash is no part of a name there")
@pytest.mark.parametrize("name", ["v[0]", "a\\b"])
def test_a_checkpoint_that_format_2_left_unmerged_or_astray_is_recovered(tmp_path, name):
    sound, folder = Path(__file__).parents[2] / "fixtures/format2/checkpoints", tmp_path / name
    shutil.copytree(sound, folder)
    shutil.rmtree(folder / "15/arrays/d")
    (folder / "15/arrays/manifest.ocdbt").unlink()
    if "\\" in name:
        (astray := tmp_path / "a/b/.partial/arrays.orbax-checkpoint-tmp").mkdir(parents=True)
        shutil.move(folder / "15/arrays/ocdbt.process_0", astray)
    np.testing.assert_equal(*(Store(each, "run", 2).latest().arrays for each in (folder, sound)))


def test_a_save_that_cannot_be_read_back_is_an_error_and_costs_no_earlier_one(store, monkeypatch):
    store.save(1, {"x": 1})
    monkeypatch.setattr(
        "jlens.io.checkpoints.store.write_arrays",
        lambda path, _: arrays.write_arrays(path, {"x": np.array(7)}),
    )
    for number in (1, 2):
        with pytest.raises(OSError, match="cannot be read back"):
            store.save(number, {"x": 2})
    assert (os.listdir(store.folder), store.latest().arrays["x"]) == (["1"], 1)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
def test_a_file_system_without_locks_serves(tmp_path):
    shim = tmp_path / "no_locks.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", Path(__file__).with_name("no_locks.c"), "-o", shim, "-ldl"], check=True
    )
    program = """if True:
        import fcntl, sys, pytest
        from jlens.runtime.recorder import Recorder
        for lock in (fcntl.flock, fcntl.lockf):
            pytest.raises(OSError, lock, open("probe", "w"), fcntl.LOCK_EX)
        with Recorder("out", [], None, overwrite=False, resume=False, allow_changes=False) as recorder:
            recorder.store.save(1, {"x": 5})
    """
    subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"LD_PRELOAD": str(shim)}, cwd=tmp_path, check=True
    )
    assert Store(tmp_path / "out/checkpoints", "run", 3).latest().arrays["x"] == 5


def test_the_last_few_stay_and_an_abandoned_future_goes(store):
    for number in (1, 2, 10, 30):
        store.save(number, {"x": number})
    assert store.numbers() == [10, 30]
    store.save(20, {"x": 20})
    assert sorted(os.listdir(store.folder)) == ["10", "20"]


@pytest.mark.parametrize("harm", ["cut", "flip", "remove"])
def test_harm_to_any_file_gives_the_right_data_or_the_snapshot_before(store, harm):
    values = np.random.default_rng(0).random(500)
    store.save(1, {"x": -values})
    fallbacks = 0
    for path in sorted(path for path in store.save(2, {"x": values}).rglob("*") if path.is_file()):
        data = path.read_bytes()
        half = len(data) // 2
        path.unlink()
        if harm != "remove":
            path.write_bytes(data[:half] + (bytes([data[half] ^ 1]) + data[half + 1 :]) * (harm == "flip"))
        try:
            np.testing.assert_array_equal(store.read(store.folder / "2").arrays["x"], values)
        except InputError:
            with pytest.warns(JlensWarning, match="damaged.*the one before"):
                np.testing.assert_array_equal(store.latest().arrays["x"], -values)
            fallbacks += 1
        path.write_bytes(data)
    assert fallbacks >= 3


def test_a_full_disk_leaves_the_snapshots_as_they_were(store, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    store.save(1, {"x": 1})
    monkeypatch.setattr(os, "posix_fallocate", full, raising=False)
    with pytest.raises(OSError, match="No space left"):
        store.save(2, {"x": 2})
    assert (os.listdir(store.folder), store.latest().arrays["x"]) == (["1"], 1)


def test_what_cannot_be_used_is_refused(store):
    path = store.save(1, {"x": 1})
    with pytest.raises(InputError, match="later jlens"):
        Store(store.folder, "test", version=1).latest()
    with pytest.raises(InputError, match="not of a jlens other"):
        Store(store.folder, "other", version=2).latest()
    (path / "jlens.json").write_text("[]")
    with pytest.raises(InputError, match="no earlier one"):
        store.latest()


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_waits_for_the_end_of_the_context(tmp_path, number, raised):
    seen, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(raised), Checkpoints(tmp_path, False, 1.0, "test", 3, dict) as stop:
            seen.append(stop.stopping)
            signal.raise_signal(number)
            seen.append(stop.stopping)
        assert seen == [False, True]
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
