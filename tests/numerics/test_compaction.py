import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jlens.numerics import compaction
from jlens.numerics.blocks import collect, collect_into


@pytest.fixture(params=["serial", "parallel"], autouse=True)
def form(request, monkeypatch):
    """Accelerators get the parallel forms, which a CPU can run as well."""
    if request.param == "parallel":
        monkeypatch.setattr(
            compaction, "_by_platform", lambda serial, parallel, *arguments: parallel(*arguments)
        )


@pytest.mark.parametrize(("length", "size"), [(1, 1), (77, 77), (200, 30)])
def test_true_indices(length, size):
    masks = np.random.default_rng(0).random((6, length)) < np.array([0, 0.05, 0.2, 0.5, 0.9, 1])[:, None]
    found, totals = jax.jit(jax.vmap(lambda mask: compaction.true_indices(mask, size)))(masks)
    for mask, indices, total in zip(masks, found, totals, strict=True):
        assert total == mask.sum()
        valid = size - (total > size)
        np.testing.assert_array_equal(indices[:valid], np.pad(np.flatnonzero(mask), (0, size))[:valid])


def test_count_below():
    ordered = np.sort(np.random.default_rng(1).integers(0, 40, 64)).astype(np.int32)
    values = np.arange(-2, 44, dtype=np.int32)
    np.testing.assert_array_equal(
        jax.jit(compaction.count_below)(ordered, values), np.searchsorted(ordered, values)
    )


def test_group_sorts_stably():
    keys, values = np.random.default_rng(2).integers(0, 9, 60).astype(np.int32), np.arange(60, dtype=np.int32)
    starts, ordered = jax.jit(lambda count: compaction.group(keys, values, count, 11))(np.int32(50))
    np.testing.assert_array_equal(ordered[:50], np.argsort(keys[:50], kind="stable"))
    np.testing.assert_array_equal(starts, np.searchsorted(np.sort(keys[:50]), np.arange(12)))


def test_collect_keeps_every_item_that_passes_and_counts_those_that_do_not_fit():
    counts = np.random.default_rng(3).integers(0, 70, 300).astype(np.int32) * (np.arange(300) % 7 > 1)

    @jax.jit
    def run(counts):
        return collect(
            counts,
            lambda owner, rank: ((owner + rank) % 3 == 0, (100 * owner + rank,)),
            collect_into(3000, jnp.int32),
        )

    for scale in (1, 0, 2):
        wanted = [
            100 * o + r for o, count in enumerate(scale * counts) for r in range(count) if (o + r) % 3 == 0
        ]
        (found,), total = run((scale * counts).astype(np.int32))
        assert total == len(wanted)
        np.testing.assert_array_equal(found[: min(total, 3000)], wanted[:3000])


@pytest.mark.parametrize("top", [1, 3000, 2**31 - 1])
def test_sorting_keeps_the_order_of_equal_keys(top):
    keys = np.random.default_rng(4).integers(0, top, 400, endpoint=True).astype(np.int32).repeat(2)
    ordered, order = jax.jit(lambda keys: compaction.sort_with_order(keys))(keys)
    np.testing.assert_array_equal(order, np.argsort(keys, kind="stable"))
    np.testing.assert_array_equal(ordered, np.sort(keys))
