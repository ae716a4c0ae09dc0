"""`gradient="mean"` against closed forms. Tolerances are four standard errors, and slopes beyond ten."""

import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens

KT, KEYS = 0.00411, jax.random.split(jax.random.key(0), 16)


def assert_mean(samples, expected, bias=0.0):
    """`bias` is the share of each slope that the method may miss."""
    error = np.std(samples, axis=0, ddof=1) / len(samples) ** 0.5
    np.testing.assert_array_less(
        np.abs(np.mean(samples, axis=0) - expected), 4 * error + bias * np.abs(expected)
    )
    np.testing.assert_array_less(10 * error, np.abs(expected))


def two_halves(position, time, light):
    return jnp.where(position[:, 0] < 0, light[0], light[1])


def lawn(scheme):
    """400 anchored heads on the axis of a fixed rod, none of them bound."""
    system = jlens.System(
        1.0,
        time_step=0.02 if scheme == "long_step" else 0.004,
        brownian=False,
        filament_diameter=0.0,
        scheme=scheme,
    )
    system.add_rods(length=10.0, radius=0.01, center=[0, 0, 0], direction=[1, 0, 0], immovable=True)
    law = jlens.Law(two_halves, light=[1.0, 3.0])
    species = jlens.motor(
        fixed_head=True, rest_length=0.0, energy_factor=0.0, site_density=1.0, binding_factor=law
    )
    system.add_motors(species, position=np.outer(np.linspace(-2, 2, 400), [1, 0, 0]))
    return system.build()


def with_logs(model, logs):
    association, off_rate, stiffness, light = jnp.exp(logs) * jnp.array([60.0, 2.0, 100.0, 1.0])
    return model.replace(
        {
            "motors.double_association[0, 1]": association,
            "motors.double_off_rate[0, 1]": off_rate,
            "motors.stiffness[0]": stiffness,
            "motors.binding_factor[0].parameters.light[0]": light,
        }
    )


def bound_on_the_lawn(logs, time=0.4):
    association, off_rate, stiffness, light = jnp.exp(logs) * jnp.array([60.0, 2.0, 100.0, 1.0])
    on = off_rate * association * jnp.sqrt(2 * np.pi * KT / stiffness) * jnp.array([light, 3.0])
    return jnp.sum(200 * on / (on + off_rate) * -jnp.expm1(-(on + off_rate) * time))


def count(logs, key, model, state, steps, gradient="mean"):
    end, trace = jlens.rollout(with_logs(model, logs), state, key, steps, gradient=gradient)
    return trace.doubly_bound[-1].astype(float), end


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "steps"), [("long_step", 20), ("alens", 100)])
def test_binding_follows_its_rates_and_the_light_and_changes_no_value(scheme, steps):
    model, state = lawn(scheme)
    run = functools.partial(count, model=model, state=state, steps=steps)
    (counts, ends), slopes = jax.jit(jax.vmap(jax.value_and_grad(run, has_aux=True), (None, 0)))(
        jnp.zeros(4), jax.random.split(jax.random.key(0), 64)
    )
    assert_mean(slopes, jax.grad(bound_on_the_lawn)(jnp.zeros(4)), bias=0.02)

    path, mean = (
        jax.jit(functools.partial(run, gradient=each))(jnp.zeros(4), KEYS[0]) for each in ("path", "mean")
    )
    chex.assert_trees_all_equal(path, mean)
    assert counts.std() > 0 and np.all(ends.motors.weight == 1)


@pytest.mark.slow
def test_forward_mode_agrees_with_reverse_and_a_path_has_no_slope():
    model, state = lawn("long_step")
    run = functools.partial(count, key=KEYS[0], model=model, state=state, steps=20)
    forward, reverse = (jax.jit(mode(run, has_aux=True))(jnp.zeros(4))[0] for mode in (jax.jacfwd, jax.grad))
    np.testing.assert_allclose(forward, reverse, rtol=1e-8)
    assert np.abs(forward).min() > 1
    assert not jax.jit(jax.jacfwd(functools.partial(run, gradient="path"), has_aux=True))(jnp.zeros(4))[
        0
    ].any()


@pytest.mark.slow
def test_walkers_leave_an_end_and_free_motors_are_captured():
    system = jlens.System(2.0, time_step=0.01, brownian=False)
    (rod,) = system.add_rods(length=1.5, center=[0, 0, 0], direction=[1, 0, 0], immovable=True)
    still = dict(double_association=0.0, unbound_diffusivity=0.0, capture_radius=0.05)
    walker = jlens.motor(max_speed=0.5, single_off_rate=0.5, single_association=0.0, **still)
    system.add_motors(walker, on=np.full(600, rod), site=np.linspace(-0.75, 0.75, 600), position=[0, 0, 0])
    # These wait on the axis, and hardly ever let go.
    binder = jlens.motor(single_off_rate=1e-6, single_association=4000.0, **still)
    system.add_motors(binder, 300, position=[0, 0, 0])
    model, state = system.build()

    def bound(logs, key):
        paths = "motors.max_speed[0]", "motors.single_association[1]"
        changed = model.replace(dict(zip(paths, jnp.exp(logs) * jnp.array([0.5, 4000.0]), strict=True)))
        motors = jlens.rollout(changed, state, key, 100, gradient="mean")[0].motors
        return jnp.where((motors.filament >= 0).any(axis=1), motors.weight, 0).sum()

    def expected(logs):
        speed, association = jnp.exp(logs) * jnp.array([0.5, 4000.0])
        on_rate = 2 * 1e-6 * association / 602 * 400 * 0.1 / (4 / 3 * np.pi * 0.05**3)
        return 600 * (1 - speed / 1.5) * np.exp(-0.5) - 300 * jnp.expm1(-on_rate)

    slopes = jax.jit(jax.vmap(jax.jacfwd(bound), (None, 0)))(jnp.zeros(2), KEYS)
    assert_mean(slopes, jax.grad(expected)(jnp.zeros(2)), bias=0.05)


@pytest.mark.slow
def test_one_head_more_counts_in_full_where_there_are_few():
    """A filament moves whenever any of its 20 heads is bound. A weight on a force alone would miss that."""
    assay = jlens.assays.motility(duty_ratio=0.05, longest=1.0, duration=0.3)
    model, state = assay.build(1.0, 0)
    model = model.replace(viscosity=0.03)  # It slows by 1%. With less drag, rare runs make most of the noise.

    def speed(log, key):
        changed = model.replace({assay.parameters["duty_ratio"].paths: 0.05 * jnp.exp(log)})
        x = jlens.rollout(
            changed, state, key, 175, 25, lambda _, now: now.filaments.center[0, 0], gradient="mean"
        )[1]
        return (x[0] - x[-1]) / 0.3

    slopes = jax.jit(jax.vmap(jax.jacfwd(speed), (None, 0)))(0.0, jax.random.split(jax.random.key(0), 96))
    assert_mean(slopes, 2.0 * 20 * 0.05 * 0.95**19, bias=0.15)


@pytest.mark.slow
def test_a_mesh_gives_the_slope_of_one_device():
    system = jlens.System(
        [3, 1, 1],
        periodic=[True, False, False],
        time_step=0.01,
        viscosity=1.0,
        brownian=False,
        sterics=False,
        tolerance=1e-10,
    )
    center = np.stack([np.linspace(0, 3, 14), 0.5 + 0.04 * np.resize([1, -1], 14), np.full(14, 0.5)], axis=1)
    rods = system.add_rods(length=0.8, center=center, direction=np.outer(np.resize([1, -1], 14), [1, 0, 0]))
    system.add_motors(
        jlens.motor(max_speed=0.5, double_off_rate=10.0, double_association=0.2), on=np.resize(rods, 141)
    )
    model, state = system.build()
    state = jlens.grow(state, 2)

    @functools.partial(jax.jit, static_argnums=0)
    def slopes(mesh):
        def run(rate):
            changed = model.replace({"motors.double_association": rate})
            end, trace = jlens.rollout(changed, state, 0, 12, mesh=mesh, gradient="mean")
            return end.filaments.center, trace.doubly_bound

        return jax.jvp(run, (0.2,), (0.2,))[1]

    alone, divided = slopes(None), slopes(jlens.make_mesh(2))
    chex.assert_trees_all_close(alone, divided, rtol=1e-5, atol=1e-7)
    assert np.abs(alone[0]).max() > 1e-4 and alone[1][0] > 1


@pytest.mark.parametrize("mode", [jax.grad, jax.jacfwd])
def test_a_derivative_that_grows_without_bound_is_nan_and_says_so(mode):
    def well(filaments, time, stiffness):
        return stiffness / 2 * filaments.center[0, 0] ** 2

    system = jlens.System(1.0, time_step=0.01, viscosity=1 / (3 * np.pi), brownian=False)
    system.add_spheres(radius=0.5, center=[0, 0, 0])
    system.add_potential(well, stiffness=1.0)
    model, state = system.build()

    def place(force, stiffness, gradient="mean"):
        changed = model.replace(
            {"external_force[0, 0]": force, "potentials[0].parameters.stiffness": stiffness}
        )
        return jlens.rollout(changed, state, 0, 400, gradient=gradient)[0].filaments.center[0, 0]

    assert float(mode(place)(0.0, 5.0)) == pytest.approx(1 / 5, rel=1e-6)
    assert float(mode(place)(0.0, 0.0)) == pytest.approx(4.0)
    with pytest.warns(jlens.JlensWarning, match="it diverged"):
        assert np.isnan(mode(place)(0.0, -5.0))
    batch = jax.jit(jax.vmap(mode(place), (None, 0)))(0.0, jnp.array([5.0, -5.0]))
    assert np.isnan(batch).tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(gradient="score"), 'must be "path" or "mean"'),
        (dict(memory=0.1), "memory has no effect"),
        (dict(gradient="mean", memory=0), "memory must be positive"),
        (dict(gradient="mean", memory="long"), "memory must be one finite number"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(jlens.InputError, match=message):
        jlens.rollout(*jlens.scenarios.gliding(), 0, 1, **options)


def test_what_is_not_covered_is_refused_by_name():
    system = jlens.System(1.0)
    system.add_solute("a", count=10)
    system.add_reactions(decay=jlens.reactions.bulk("a ->", 1.0))
    with pytest.raises(jlens.InputError, match="reactions and growth, and this model has decay"):
        jlens.rollout(*system.build(), 0, 1, gradient="mean")
    system = jlens.System(1.0)
    system.add_rods(2, length=0.5)
    system.add_motors(jlens.motor(site_group=0), 2)
    with pytest.raises(jlens.InputError, match="site_group"):
        jlens.rollout(*system.build(), 0, 1, gradient="mean")
