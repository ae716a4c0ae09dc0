"""Every leaf of a model acts on a run, or `replace` refuses it."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens
from jlens import reactions
from jlens.core.effects import check_acts_on

FAST = dict(
    max_speed=(3.0, -4.0),
    stall_force=1.0,
    speed_limit=1.5,
    single_off_rate=30.0,
    double_off_rate=30.0,
    single_association=0.3,
    double_association=0.1,
    single_diffusivity=0.01,
    double_diffusivity=0.01,
    unbound_diffusivity=0.05,
    unbinding_length=0.001,
)


def bundle(*species, **settings):
    """Three rods side by side, of which one points the other way, and motors on them."""
    system = jlens.System(2.0, **dict(time_step=1e-3, viscosity=1.0, tolerance=1e-6) | settings)
    centers = [[1, 1, 1], [1, 1.07, 1], [1, 0.93, 1]]
    system.add_rods(length=0.2, center=centers, direction=[[1, 0, 0], [-1, 0, 0], [1, 0, 0]])
    sites = np.linspace(-0.1, 0.1, 24)
    for each in species:
        system.add_motors(each, on=0, site=sites, to=[1, 2] * 12, to_site=sites * ([-1, 1] * 12))
    return system


def mechanical():
    walls = [
        jlens.Box(0, 2),
        jlens.Wall([0, 0, 0.2], [0.05, 0, 1]),
        jlens.Sphere([0.5, 0.5, 1.5], 0.1, inside=False),
        jlens.Tube([0, 1.6, 1.6], [1, 0, 0], 0.1, inside=False),
        jlens.Capsule([1.5, 0.4, 1], [0, 0, 1], 0.1, 0.2, inside=False),
    ]
    law = jlens.Law(lambda rate, tension, force: rate * jnp.cosh(tension / force), force=5.0)
    walker = jlens.motor(**FAST, antiparallel_speed=(2.0, -1.0), end_off_rate=50.0)
    anchored = jlens.motor(**FAST, antiparallel_speed=2.0, end_off_rate=50.0, fixed_head=True, unbinding=law)
    system = bundle(walker, anchored, boundaries=walls, shear_rate=0.1)
    touching = [[1.96, 1, 1], [0.5, 1, 0.22], [0.5, 0.5, 1.64], [1, 1.6, 1.74], [1.5, 0.4, 1.24]]
    system.add_spheres(radius=0.05, center=touching)
    system.add_links(0, system.add_rods(length=0.1, center=[1.18, 1, 1.03], direction=[1, 0, 0.5]))
    points = [[0.5, 1.5, 0.8], [0.6, 1.5, 0.8], [0.7, 1.52, 0.8]]
    system.add_chains(points=points, persistence_length=10.0, stretch_modulus=100.0)
    return system.build()


def chemical():
    system = jlens.System(
        0.6, compartment_size=0.3, viscosity=20.0, time_step=0.01, filament_diameter=0.007, tolerance=1e-6
    )
    system.add_solute("actin", count=300, diffusivity=2.0)
    system.add_solute("arp", 0.5, buffered=True)
    actin = jlens.presets.actin(segment_length=0.0432, stretch_modulus=100.0)
    system.add_polymers(actin, 2, monomers=48, room=dict(segments=40, chains=24, longest=8))
    system.add_reactions(
        grow=reactions.polymerization("plus", 10.0),
        age=reactions.aging(3.0),
        branch=reactions.branching("arp", 0.1),
    )
    return system.build()


def plain(**settings):
    return bundle(jlens.motor(**FAST | settings), sterics=False, monolayer=True, brownian=False).build()


def outcome(model, state):
    end, stats = _rollout(model, state)
    seen = (end.filaments, end.motors, end.solutes, stats.contact_stress, stats.tether_stress)
    return int(end.status.code), np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(seen)])


_rollout = jax.jit(lambda model, state: jlens.rollout(model, state, 0, 30))


def paths(tree, prefix=""):
    """Of every array, and of every field that is None. A motor's columns are taken entry by entry."""
    for keys, leaf in jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is None):
        path = prefix + jax.tree_util.keystr(keys).lstrip(".")
        entries = path.startswith("motors.") and np.ndim(leaf) and np.size(leaf)
        yield from [path + str(list(index)) for index in np.ndindex(leaf.shape)] if entries else [path]


@pytest.mark.filterwarnings("ignore:thermal_energy is only")
@pytest.mark.parametrize("build", [mechanical, pytest.param(chemical, marks=pytest.mark.slow)])
def test_every_leaf_acts_or_is_refused(build):
    model, state = build()
    code, usual = outcome(model, state)
    assert code == 0
    silent, acting = [], []
    for path in paths(model):
        old = model.get(path)
        values = [1.0] if old is None else [old * 1.01 + 1e-3, old * 0.3, old * 3, old * 0 + 1]
        try:
            check_acts_on(state, path)
            for value in values:
                code, seen = outcome(model.replace({path: value}), state)
                if not np.array_equal(seen, usual) and (code == 0 or path == "max_iterations"):
                    acting.append(path)
                    break
            else:
                silent.append(path)
        except jlens.InputError:
            pass
    # The iterations matter only where the solver needs more than one, and kT only to an end under load.
    assert set(silent) <= ({"max_iterations", "thermal_energy"} if build is chemical else set())
    assert len(acting) > (70 if build is mechanical else 20)


@pytest.mark.parametrize(("name", "value"), [("antiparallel_speed", 0.5), ("end_off_rate", 5.0)])
def test_a_value_turns_on_its_switch(name, value):
    without, built = jlens.motor(max_speed=1.0), jlens.motor(max_speed=1.0, **{name: value})
    other, path = jlens.motor(max_speed=1.0, **{name: 7.0}), f"motors.{name}"

    def model(*species):
        return bundle(*species).build()[0]

    def same(changed, *species):
        assert eqx.tree_equal(changed, model(*species))

    same(model(without).replace({path: value}), built)
    same(model(without).replace({f"{path}[0, 0]": value, f"{path}[0][1]": value}), built)
    same(jax.jit(lambda m, v: m.replace({path: v}))(model(without), value), built)
    mixed = model(other, without)
    same(mixed.replace({f"{path}[1]": value}), other, built)
    same(mixed.replace({f"{path}[0]": value}), built, without)
    same(mixed.replace({path: value}), built, jlens.motor(max_speed=1.0, **{name: value}))
    same(mixed.replace({path: mixed.get(path).at[0].set(value)}), built, without)
    with pytest.raises(jlens.InputError, match="Name the species"):
        jax.grad(lambda scale: mixed.replace({path: mixed.get(path) * scale}).time_step)(1.0)
    zero = jax.tree.map(np.zeros_like, mixed)
    alike = [zero.replace({f"{path}[1]": 1.0}), *(mixed.replace({f"{path}[1]": v}) for v in (0.0, 1.0, 2.0))]
    assert len({jax.tree.structure(each) for each in alike}) == 1
    assert sum(leaf.sum() for leaf in jax.tree.leaves(alike[0])) == 2


def test_one_head_s_value_leaves_the_other_head_as_it_was():
    model = plain()[0].replace({"motors.max_speed": 9.0}).replace({"motors.antiparallel_speed[0, 1]": 2.0})
    np.testing.assert_array_equal(model.motors.antiparallel_speed, [[9, 2]])
    with pytest.raises(jlens.InputError, match="both heads need one"):
        model.replace({"motors.end_off_rate[0, 1]": 2.0})
    assert plain(fixed_head=True)[0].replace({"motors.end_off_rate[0, 1]": 2.0}).motors.end_pausing == (True,)


def test_a_sweep_over_a_value_that_the_model_lacked_follows_the_closed_form():
    """No load slows these heads, so each walks at its antiparallel speed."""
    system = jlens.System(2.0, time_step=1e-3, brownian=False)
    system.add_rods(
        length=1.0, center=[[1, 1, 1], [1, 1.075, 1]], direction=[[1, 0, 0], [-1, 0, 0]], immovable=True
    )
    walker = jlens.motor(max_speed=1.0, stall_force=1e9, single_off_rate=0.0, double_off_rate=0.0)
    system.add_motors(walker, on=0, site=0.0, to=1, to_site=0.0)
    speeds = [0.0, 1.0, 2.0]
    found = jlens.sweep(
        *system.build(),
        0,
        10,
        grid={"motors.antiparallel_speed": speeds},
        observe=lambda model, state: {"site": state.motors.site[0, 0]},
        progress=False,
    )
    np.testing.assert_allclose(np.ravel(found["site"]), np.multiply(speeds, 0.01), atol=1e-8)


REFUSED = {
    "shear_rate": r"System\(shear_rate=0.0\)",
    "space.strain": "shear_rate",
    "chains.bending_modulus": "absent",
    "chemistry": "build the system with it",
    "collision_radius_ratio": "sterics=True",
    "external_force[:, 2]": "monolayer",
    "external_torque[0, :2]": "monolayer",
    "motors.max_speed[0, 0]": "Set head 1",
    "motors.single_off_rate": "double_off_rate|Set head 1",
    "motors.unbound_diffusivity": "never unbound",
    "motors.speed_limit": "in that law",
}


@functools.cache
def anchored():
    return plain(fixed_head=True, force_velocity=lambda speed, load, stall: speed)


@pytest.mark.parametrize("path", REFUSED)
def test_a_refusal_names_the_remedy_also_when_traced(path):
    model, _ = anchored()
    for transform in (lambda f: f, jax.jit, jax.grad):
        with pytest.raises(jlens.InputError, match=REFUSED[path]):
            transform(lambda value: model.replace({path: value}).viscosity)(2.0)


def test_values_that_act_in_part_are_taken(recwarn):
    model, _ = anchored()
    model.replace({"motors.max_speed": 2.0, "external_force": 1.0})
    model.replace({"motors.max_speed[0, 0]": 2.0, "motors.max_speed[0, 1]": 2.0})
    model.replace({"motors.single_off_rate": 2.0, "motors.double_off_rate": 2.0})
    model.replace({"motors.unbound_diffusivity": 0})
    model.replace(
        {path: model.get(path) for path in paths(model) if "antip" not in path and "end_off" not in path}
    )
    assert not recwarn
    with pytest.warns(jlens.JlensWarning, match="never unbound"):
        assert model.replace({"motors.capture_radius": 0.1}, viscosity=3.0).viscosity == 3


def test_a_new_thermal_energy_does_not_leave_brownian_motion_behind_in_silence():
    with pytest.warns(jlens.JlensWarning, match="old temperature"):
        bundle(jlens.motor()).build()[0].replace(thermal_energy=0.01)
    rods = bundle().build()[0]
    with pytest.raises(jlens.InputError, match="Set brownian_energy"):
        rods.replace(thermal_energy=0.0)
    assert rods.replace(thermal_energy=0.01, brownian_energy=0.01).thermal_energy == 0.01


@pytest.mark.parametrize(
    "change",
    [
        {"brownian_energy": True},
        {"viscosity": np.True_},
        {"viscosity": "0.1"},
        {"viscosity": None},
        {"external_force[0]": [1.0, True, 0]},
        {"sterics": "False"},
        {"sterics": 0.5},
        {"solver": "fast"},
        {"motors.end_pausing": ("no",)},
        {"motors.tag[0]": 1.5},
        {"motors.unbinding[0]": 3.0},
        {"space": 2.0},
        {"motors": None},
        {"step": 1.5},
        {"step": True},
        {"step": 2**40},
        {"motors.filament": jnp.full(2, 0.5)},
        {"filaments.immovable": 0.5},
        {"filaments.immovable[0]": "no"},
        {"filaments.center": np.ones(3, bool)},
    ],
    ids=str,
)
def test_a_value_of_the_wrong_type_is_refused(change):
    model, state = anchored()
    with pytest.raises(jlens.InputError, match=r"must be"):
        (state if next(iter(change)).startswith(("step", "filaments", "motors.fil")) else model).replace(
            change
        )


@pytest.mark.parametrize("yes", [1, np.True_, np.int64(1), np.array(True), jnp.array(True)], ids=repr)
def test_a_switch_becomes_a_plain_one(yes):
    model, state = anchored()
    changes = {"sterics": yes, "motors.end_pausing[0]": yes, "space.periodic": np.array([yes] * 3)}
    changed = model.replace(changes | {"motors.force_drift": [[yes, 0]], "motors.tag[0]": np.int64(4)})
    found = (changed.sterics, changed.space.periodic, changed.motors.force_drift, changed.motors.end_pausing)
    assert repr((*found, changed.motors.tag)) == "(True, (True, True, True), ((True, False),), (True,), (4,))"
    assert state.replace({"filaments.immovable": yes, "step": 3.0}).filaments.immovable.all()


def test_traced_values_are_cast():
    _, state = anchored()
    changed = jax.jit(lambda a, b: state.replace({"step": a, "time": b, "filaments.immovable": b}))(2.0, 1)
    assert (changed.step, changed.time) == (2, 1) and changed.filaments.immovable.all()
    with pytest.raises(jlens.InputError, match="not True or False"):
        jax.jit(lambda a: state.replace(time=a))(True)


class Pair(NamedTuple):
    low: jax.Array
    high: jax.Array


class Network(eqx.Module):
    mlp: eqx.nn.MLP
    extras: list
    named: dict

    def __call__(self, rate, tension):
        bias = self.extras[0] + self.extras[1].high + self.named["a/b"] + self.named["c"][0]
        return rate + jax.vmap(self.mlp)(tension) + bias


def network(seed, width=3, activation=None):
    mlp = eqx.nn.MLP("scalar", "scalar", width, 1, activation or (lambda x: x**2), key=jax.random.key(seed))
    one = jnp.ones(())
    return Network(mlp, [one, Pair(one, one)], {"a/b": one, "c": (one,)})


@pytest.mark.parametrize("place", ["weights", "parameters.net"])
def test_paths_lead_into_a_network(place):
    def law(net):
        return jlens.Law(net) if place == "weights" else jlens.Law(lambda *inputs, net: net(*inputs), net=net)

    def rate(model):
        return float(model.motors.unbinding[0](jnp.ones(1), jnp.ones(1))[0])

    model, root = plain(unbinding=law(network(0)))[0], f"motors.unbinding[0].{place}"
    for tail in ("mlp.layers[1].bias", "extras[0]", "extras[1].high", "named['a/b']", "named.c[0]"):
        path = f"{root}.{tail}"
        changed = model.replace({path: model.get(path) + 2})
        assert jax.tree.structure(changed) == jax.tree.structure(model)
        assert rate(changed) == pytest.approx(rate(model) + 2)
    for other in (network(1), eqx.filter(network(1), eqx.is_array)):
        changed = model.replace({root: other})
        assert jax.tree.structure(changed) == jax.tree.structure(model)
        assert rate(changed) == pytest.approx(float(network(1)(1.0, jnp.ones(1))[0]))
    for wrong in (network(1, width=4), network(1, activation=jnp.tanh), 1.0):
        with pytest.raises(jlens.InputError, match="same structure"):
            model.replace({root: wrong})
