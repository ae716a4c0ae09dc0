import contextlib
import io

import equinox as eqx
import jax
import numpy as np
import pytest
from whole_filaments import mixture

import jlens
from jlens.core.summary import model_summary, state_summary


@pytest.fixture(scope="module")
def system():
    system = jlens.System(
        [4, 5, 6],
        periodic=[True, False, False],
        boundaries=[jlens.Tube([0, 2.5, 3], [1, 0, 0], 2.0)],
        brownian=False,
    )
    system.add_rods(length=[1.0, 0.5], center=[[1, 2, 3], [2, 3, 3]], immovable=[True, False])
    system.add_spheres(radius=0.2, center=[3, 2, 3], force=[1, 0, 0])
    system.add_links(0, 1)
    system.add_motors(jlens.motor(max_speed=(0.5, -1)), on=[0, 0, -1], to=[1, -1, -1], position=[1, 2, 3])
    system.add_motors(jlens.presets.dynein(end_pausing=True), on=1, position=[1, 2, 3])
    return system.build()


def test_a_model_reads_as_it_was_built(system):
    assert model_summary(system[0]).split("\n  ") == [
        "Model",
        "box 4 × 5 × 6 µm, periodic in x",
        "time step 0.0001 s, viscosity 0.01 pN·s/µm²",
        "kT 0.00411 pN·µm for motors, 0 for the filaments' Brownian motion",
        "inside Tube: center (0, 2.5, 3), radius 2 µm, axis (1, 0, 0)",
        "species 0: speed (0.5, -1) µm/s, stall 5 pN, stiffness 100 pN/µm, off-rate 1/s",
        "species 1: speed -1 µm/s, stall 1 pN, stiffness 100 pN/µm, off-rate 0.1/s, head 0 fixed, "
        "pauses at ends",
        "with external forces or torques",
    ]


def test_a_state_reads_as_it_was_built(system):
    assert state_summary(system[1].replace(step=12_000, time=1.2)).split("\n  ") == [
        "State at step 12,000, time 1.2 s",
        "3 filaments, length 0.5 to 1 µm, radius 0.0125 µm, 1 spherical with radius 0.2 µm, 1 immovable, "
        "1 link",
        "4 motors: 1 on two filaments, 2 on one, 1 on none",
    ]


def test_a_batch_gives_ranges_and_counts_its_failures(system):
    model, state = system
    other = model.replace(viscosity=0.5), state.replace({"status.code": 2, "motors.filament": -1})
    models, states = jlens.stack([system, other, system])
    assert "Model (batch of 3)" in model_summary(models)
    assert "viscosity 0.01 to 0.5 " in model_summary(models)
    assert "0 to 1 on two filaments" in state_summary(states)
    assert "FAILED in 1 of 3: the solver did not converge" in state_summary(states)


def test_tracers_print_their_sizes(system):
    texts = []
    jax.eval_shape(lambda model, state: texts.extend([model_summary(model), state_summary(state)]), *system)
    assert texts[0].startswith("Model (traced)\n  box ? × ? × ? µm, periodic in x")
    assert texts[1] == "State (traced) at step ?, time ? s\n  3 filaments, 1 link\n  4 motors"


@pytest.mark.parametrize(
    "leaf",
    [
        lambda x: None,
        lambda x: 0,
        lambda x: "label",
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype),
        lambda x: np.sum(np.asarray(x)),
        lambda x: np.full(x.shape, np.nan),
        lambda x: np.zeros(x.shape, bool),
        lambda x: np.zeros(x.shape, jax.dtypes.float0),
        lambda x: np.zeros((0, *x.shape)),
        lambda x: np.ravel(np.asarray(x)),
    ],
)
def test_any_leaves_print(system, leaf):
    model, state = jax.tree.map(leaf, system)
    assert "species 1" in model_summary(model)
    assert "motor" in state_summary(state)


def test_many_boundaries_stay_short(system):
    model = eqx.tree_at(lambda model: model.boundaries, system[0], (jlens.Wall([0, 0, 0], [0, 0, 1]),) * 40)
    assert "and 35 more boundaries" in model_summary(model)
    assert model_summary(model).count("Wall: center (0, 0, 0), normal (0, 0, 1)") == 5


def test_chains_and_shear_are_mentioned():
    system = jlens.System(10.0, periodic=True, shear_rate=0.5, sterics=False, thermal_energy=0.004)
    system.add_chains(2, length=3.0, segment_length=1.0, persistence_length=10.0)
    model, state = system.build()
    assert "bending modulus 0.04 pN·µm²\n  shear rate 0.5/s\n  filaments pass through" in repr(model)
    assert "strain 0\n  2 filaments, length 3 µm, radius 0.0125 µm, 2 semiflexible in 6 segments" in repr(
        state
    )


def test_whole_filaments_are_counted_in_a_pool_and_in_a_batch():
    state = mixture()[1]
    line = state_summary(state).split("\n  ")[1]
    assert line == (
        "5 filaments, length 0.27 to 1.2 µm, radius 0.0035 µm, 2 semiflexible in 7 segments, "
        "2 living with 300 monomers in 8 segments and room for 8 more"
    )
    assert line in state_summary(jlens.stack([state, state]))
    assert "24 slots for rods and segments" in state_summary(jax.eval_shape(lambda: state))


def test_potentials_are_listed_with_their_parameters():
    def trap(filaments, time, stiffness, center):
        return stiffness * ((filaments.center[0] - center) ** 2).sum()

    system = jlens.System(1.0)
    system.add_spheres(radius=0.1)
    system.add_potential(trap, stiffness=50.0, center=[1.0, 2.0, 2.0])
    assert "potentials[0]: trap, stiffness 50, center 1 to 2" in repr(system.build()[0])


@pytest.mark.parametrize(("encoding", "box"), [("ascii", "4 x 5 x 6 um"), ("cp1252", "4 × 5 × 6 µm")])
def test_printing_needs_no_unicode(system, encoding, box):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        print(*system, flush=True)
    assert box in stream.buffer.getvalue().decode(encoding)
