import errno
import os
import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jlens import InputError, JlensWarning
from jlens.io.checkpoints.store import Store
from jlens.runtime.signals import StopRequests


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store", "test", version=2, keep=2)


def test_a_tree_comes_back_as_it_was(store):
    tree = {"a/b[0, 1]": jnp.arange(3.0), "rest": (np.zeros((0, 2)), 3, jax.random.key(5), np.array(True))}
    assert store.latest() is None
    store.save(7, tree, {"shape": (1, 2), "loss": float("inf")})
    saved = store.latest()
    empty, three, key, flag = saved.like(tree["rest"], "rest")
    assert (saved.number, saved.info) == (7, {"shape": [1, 2], "loss": float("inf")})
    assert (empty.shape, three, flag.dtype) == ((0, 2), 3, bool)
    assert key == tree["rest"][2]
    np.testing.assert_array_equal(saved.like(tree)["a/b[0, 1]"], [0, 1, 2])
    with pytest.raises(InputError, match="no array other"):
        saved.like({"other": 1})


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
def test_a_signal_waits_for_the_end_of_the_context(number, raised):
    seen, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(raised), StopRequests() as stop:
            seen.append(stop.requested)
            signal.raise_signal(number)
            seen.append(stop.requested)
        assert seen == [False, True]
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
