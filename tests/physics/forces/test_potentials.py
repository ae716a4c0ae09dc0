import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import jlens

KT, RADIUS = 0.00411, 0.5
DRAG = 6 * np.pi * RADIUS  # At a viscosity of 1.


def trap(filaments, time, stiffness, center, speed):
    offset = filaments.center - center - speed * time
    return stiffness / 2 * jnp.sum(offset**2)


def beads(energy=trap, count=8, **settings):
    system = jlens.System(10.0, **dict(viscosity=1.0, time_step=0.01, sterics=False) | settings)
    system.add_spheres(count, radius=RADIUS, center=[5.0, 5, 5])
    parameters = dict(stiffness=10.0, center=[5.0, 5, 5], speed=[0.0, 0, 0]) if energy is trap else {}
    system.add_potential(energy, **parameters)
    return system.build()


def changed(model, **parameters):
    return model.replace({f"potentials[0].parameters.{name}": value for name, value in parameters.items()})


def centers(_, state):
    return state.filaments.center


def test_a_bead_in_a_trap_has_the_variance_kt_over_k():
    model, state = beads()
    ratio, every, frames = 0.01 * 10.0 / DRAG, 300, 400  # Frames are 3.2 relaxation times apart.
    offsets = jlens.run(model, state, 0, every * frames, every, centers, progress=False).trace - 5
    error = np.sqrt(2 / offsets.size)
    assert np.mean(offsets**2) * 10.0 / KT == pytest.approx(1, abs=4 * error + ratio / 2)


def test_a_moving_trap_drags_a_bead_by_stokes_lag():
    model, state = beads()
    model = changed(model, speed=[0.3, 0, 0]).replace(brownian_energy=0.0)
    end = jlens.run(model, state, 0, 2000, progress=False).state
    np.testing.assert_allclose(end.filaments.center - 5, [[0.3 * (20 - DRAG / 10), 0, 0]] * 8, atol=1e-6)


def test_rods_in_a_field_align_by_boltzmann():
    def field(filaments, time, strength):
        return -strength * jnp.sum((filaments.plus_end - filaments.minus_end)[:, 2])

    system = jlens.System(10.0, viscosity=1.0, time_step=0.02, sterics=False)
    system.add_rods(12, length=0.5)
    system.add_potential(field, strength=2 * KT / 0.5)
    # D is 0.11/s, so a step turns a rod by 0.09 rad, and frames are over 5 correlation times apart.
    trace = jlens.run(
        *system.build(), 1, 120_000, 1200, lambda _, s: s.filaments.direction, progress=False
    ).trace
    moments = [integrate.quad(lambda c, n=n: c**n * np.exp(2 * c), -1, 1)[0] for n in range(3)]
    mean, square = moments[1] / moments[0], moments[2] / moments[0]
    cosines = trace[1:, :, 2]
    assert cosines.mean() == pytest.approx(mean, abs=4 * np.sqrt((square - mean**2) / cosines.size))
    assert np.abs(trace[1:, :, :2].mean(axis=(0, 1))).max() < 4 * np.sqrt((1 - square) / 2 / cosines.size)


class Bowl(eqx.Module):
    network: eqx.nn.MLP

    def __call__(self, filaments, time):
        return jnp.sum(jax.vmap(self.network)(filaments.plus_end - 1 + time))


def test_derivatives_by_a_potential_and_by_a_network_match_differences():
    network = eqx.nn.MLP(3, "scalar", 8, 1, jnp.tanh, key=jax.random.key(0))
    system = jlens.System(2.0, viscosity=1.0, time_step=0.01, tolerance=1e-11)
    system.add_rods(
        length=0.5,
        center=[[1, 1, 1], [1.05, 1, 1.025]],
        direction=[[1, 0.2, 0], [0, 1, 0]],
        force=[[0, 0, 1], [0, 0, -1]],
    )
    system.add_potential(trap, stiffness=5.0, center=[1.0, 1, 1], speed=[0.1, 0, 0])
    system.add_potential(jlens.Law(Bowl(network)))
    model, state = system.build()

    def reach(model):
        end = jlens.rollout(model, state, 0, 10)[0]
        return jnp.sum(end.filaments.plus_end * jnp.arange(6.0).reshape(2, 3)), end

    slope, end = jax.jit(jax.grad(reach, has_aux=True))(model)
    assert end.workspace.pairs.force[0] > 0
    for path in (
        "potentials[0].parameters.stiffness",
        "potentials[0].parameters.center[0]",
        "potentials[0].parameters.speed[1]",
        "potentials[1].weights.network.layers[0].weight[2, 1]",
    ):
        above, below = (reach(model.replace({path: model.get(path) + nudge}))[0] for nudge in (1e-4, -1e-4))
        assert abs(slope.get(path)) > 1e-5
        assert slope.get(path) == pytest.approx(float(above - below) / 2e-4, rel=1e-4)


def test_a_sweep_a_checkpoint_and_a_trajectory_keep_the_parameters(tmp_path):
    model, state = beads()
    model = changed(model, center=[6.0, 5, 5]).replace(brownian_energy=0.0)
    path, stiffness = "potentials[0].parameters.stiffness", np.array([5.0, 20.0])
    swept = jlens.sweep(model, state, 0, 50, observe=centers, grid={path: stiffness}, progress=False)
    np.testing.assert_allclose(swept.value.values[:, 0, 0, 0, 0], 6 - (1 - 0.01 * stiffness / DRAG) ** 50)

    jlens.run(model, state, 0, 20, out=tmp_path, progress=False)
    end = jlens.run(model, state, 0, 50, out=tmp_path, resume=True, progress=False).state
    np.testing.assert_allclose(end.filaments.center[:, 0], 6 - (1 - 0.1 / DRAG) ** 50)
    assert jlens.load_checkpoint(tmp_path, laws=[trap]).model.get(path) == 10
    assert jlens.open_trajectory(tmp_path).model.get(path) == 10


def test_a_fit_finds_a_traps_stiffness():
    model, state = beads()
    model = changed(model, center=[6.0, 5, 5], stiffness=4.0).replace(brownian_energy=0.0)
    assay = jlens.assays.Assay(
        name="trap",
        build=lambda condition, seed: (model, state),
        velocity=lambda _, before, after: (after.filaments.center - before.filaments.center)[0, 0] / 0.5,
        duration=0.5,
        replicas=1,
    )
    measured = jlens.datasets.Velocities([2 * (1 - (1 - 0.1 / DRAG) ** 50)], [0.001])
    found = jlens.fit(assay, measured, "potentials[0].parameters.stiffness", progress=False)
    assert found.values["potentials[0].parameters.stiffness"] == pytest.approx(10, abs=0.02)


def test_a_potential_acts_on_a_mesh_as_on_one_device():
    system = jlens.System(2.0, viscosity=1.0, time_step=0.01, tolerance=1e-9)
    system.add_spheres(30, radius=0.15)
    system.add_potential(trap, stiffness=10.0, center=[1.0, 1, 1], speed=[0.0, 0, 0])
    model, state = system.build()
    one, two = (
        jlens.run(model, state, 0, 40, mesh=m, progress=False).state for m in (None, jlens.make_mesh(2))
    )
    assert np.std(one.filaments.center) < 0.6 * np.std(state.filaments.center)
    np.testing.assert_allclose(two.filaments.center, one.filaments.center, atol=1e-6)


def test_numpy_in_a_potential_is_told_what_to_use():
    system = jlens.System(2.0)
    system.add_spheres(radius=0.1)
    system.add_potential(lambda filaments, time: np.asarray(filaments.center).sum())
    with pytest.raises(jax.errors.TracerArrayConversionError, match=r"use jax\.numpy"):
        system.build()


def test_a_stiff_potential_warns_and_then_fails_before_anything_moves():
    model, state = beads()
    with pytest.warns(jlens.JlensWarning, match=r"33% too large.*relaxes in 0\.02 s.*below 0\.004 s"):
        jlens.run(changed(model, stiffness=DRAG / 0.02), state, 0, 5, progress=False)
    for stiffness in (DRAG / 0.005, 1e9, -1e9):
        with pytest.raises(
            jlens.SimulationError, match=r"Step 1 failed: a potential is too stiff.*time_step"
        ):
            jlens.run(changed(model, stiffness=stiffness), state, 0, 5, progress=False)


def test_a_stiff_spring_between_two_filaments_is_found_when_it_begins_to_act():
    def late(filaments, time):
        return jnp.where(time > 0.055, 1e4, 0) * jnp.sum((filaments.center[0] - filaments.center[1]) ** 2)

    with pytest.raises(jlens.SimulationError, match="Step 7 failed: a potential is too stiff"):
        jlens.run(*beads(late), 0, 20, progress=False)


@pytest.mark.parametrize(
    ("energy", "message"),
    [
        (lambda filaments, time: filaments.center[:, 0], r"one real number.*shape \(8,\); sum it"),
        (lambda filaments, time: None, "one real number.*None"),
        (lambda filaments, time: (time, time), "one real number"),
        (lambda filaments, time: 1j * time, "one real number"),
        (lambda filaments, time: jnp.log(time), r"potentials\[0\] must be finite.*-inf"),
        (lambda filaments, time: jnp.linalg.norm(filaments.center[0] - 5), "gradient is NaN.*norm"),
        (lambda filaments: 0.0, r"potentials\[0\].*filaments, time"),
    ],
)
def test_an_energy_that_is_no_finite_scalar_is_named(energy, message):
    with pytest.raises(jlens.InputError, match=message):
        beads(energy)


def test_an_energy_that_turns_nan_stops_the_run():
    with pytest.raises(jlens.SimulationError, match="Step 4 failed: a potential's energy"):
        jlens.run(*beads(lambda filaments, time: jnp.sqrt(0.025 - time)), 0, 20, progress=False)
