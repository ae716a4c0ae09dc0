"""One of two processes that each build half of a system, and run it while things go wrong."""

import errno
import os
import signal
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jlens
from jlens.io.checkpoints import store
from jlens.loop import reunion

STEPS, EVERY = 40, 10


def system(halves):
    """Rods, of which a few are linked to beads. Each half of the list is spread over the whole box."""
    made = jlens.System([3.0, 0.5, 0.5], periodic=True, viscosity=3.0, tolerance=1e-13, scheme="alens")
    for half in halves:
        rng, count = np.random.default_rng(half), 40 + half
        center, direction = rng.uniform(0, [3, 0.5, 0.5], (count, 3)), rng.normal(size=(count, 3))
        rods = made.add_rods(length=0.15, center=center, direction=direction)
        tips = center[:2] + 0.11 * direction[:2] / np.linalg.norm(direction[:2], axis=1, keepdims=True)
        made.add_links(rods[:2], made.add_spheres(radius=0.02, center=tips))
    return made


def main(address, rank, folder):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 1)
    jax.distributed.initialize(
        address, 2, rank, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
    with pytest.raises(jlens.InputError, match="the same filaments"):
        system([0]).build(mesh=jlens.make_mesh(), in_pieces=True)
    model, state = system([rank]).build(mesh=jlens.make_mesh(), in_pieces=True)
    assert "85 filaments" in repr(state) and "in pieces on 2 devices" in repr(state)

    def run(name, steps=STEPS, **options):
        return jlens.run(model, state, 0, steps, EVERY, out=folder / name, progress=False, **options)

    def refuse(*_):
        raise AssertionError("a process took the whole state")

    reunion.to_host = refuse
    run("unbroken")

    # The second process's disk fills up while it saves step 25.
    run("broken", 15)
    write = store.write_arrays

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    store.write_arrays = full if rank else write
    with pytest.raises(OSError, match=r"No space left.*goes on from step 15"):
        run("broken", 25, resume=True)

    # It alone gets SIGTERM, within that save.
    store.write_arrays = lambda *given: (rank and signal.raise_signal(signal.SIGTERM), write(*given))[1]
    with pytest.raises(SystemExit, match="143"):
        run("broken", resume=True, checkpoint_every=5)
    store.write_arrays = write
    run("broken", resume=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
