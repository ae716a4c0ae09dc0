"""Every public argument is read by what it means. The signatures are walked, so a new one is covered too."""

import inspect
import time
import tracemalloc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens
from jlens import presets, reactions, scenarios
from jlens.building import system as front
from jlens.building.placement import spatial_order
from jlens.core.groups import NUMBERS, POINT_FORCES
from jlens.core.species import BINDING_RATES

X = [1.0, 0, 0]
POLYMER = dict(monomer="actin", monomer_length=0.003, radius=0.004, segment_length=0.1, bending_modulus=0.1)

# Valid arguments: those that are required, and one for each whose default of None does not show its kind.
CALLS = {
    jlens.System: dict(box=4.0, shear_rate=0.5, contact_stiffness=9.0, attraction_stiffness=2.0)
    | dict(force_tolerance=0.5),
    jlens.System.add_rods: dict(count=1, length=0.5, radius=0.01, center=X, direction=X, id=7),
    jlens.System.add_spheres: dict(count=1, radius=0.1),
    jlens.System.add_chains: dict(count=1, length=1.0, segment_length=0.5, persistence_length=5.0)
    | dict(stretch_modulus=9.0, center=X, direction=X, radius=0.01, points=None),
    jlens.System.add_links: dict(first=0, second=1),
    jlens.System.add_motors: dict(species=jlens.motor(), count=1, position=X, on=0, site=0.1)
    | dict(to=1, to_site=0.1, id=3, offset=None),
    jlens.System.add_solute: dict(name="A", concentration=0.5, count=None),
    jlens.System.add_polymers: dict(polymer=presets.actin(), count=1, monomers=9, center=X, direction=X)
    | dict(length=None),
    jlens.System.add_bodies: dict(count=1, radius=0.1, side=None),
    jlens.System.add_clamps: dict(body=2, filaments=((0,),)),
    jlens.System.add_traps: dict(filaments=0, stiffness=5.0, center=X, velocity=X),
    jlens.System.add_group: dict.fromkeys(NUMBERS, 0.5)
    | dict.fromkeys(POINT_FORCES, X)
    | dict(bead_radius=None),
    jlens.System.add_confinement: dict(shape=jlens.Sphere(2, 1.0), stiffness=5.0, groups=1),
    jlens.System.add_nucleators: dict(rate=0.5, length=0.5, species=None, region=None, direction=X),
    jlens.System.add_hinges: dict(first=0, second=1),
    jlens.System.add_angles: dict(first=0, middle=1, last=2, bending=0.5),
    jlens.System.build: {},
    jlens.motor: dict(antiparallel_speed=0.5, end_off_rate=0.5, site_group=1, tag=1)
    | dict.fromkeys(("step_size", "binding_range", "unbinding_force", "mobility", *BINDING_RATES), 0.5)
    | dict(binding_jump=None, fixed_head=True, anchor_velocity=X, binds=None, alignment=None),
    jlens.dynamic_polymer: dict(stalled_catastrophe_rate=0.5, hydrolysis_rate=0.5, rebirth_rate=0.5),
    jlens.polymer: POLYMER | dict(nucleus=3),
    jlens.Wall: dict(center=X, normal=X),
    jlens.Sphere: dict(center=X, radius=1.0),
    jlens.Tube: dict(center=X, axis=X, radius=1.0),
    jlens.Capsule: dict(center=X, axis=X, radius=1.0, length=1.0),
    jlens.Cylinder: dict(center=X, axis=X, radius=1.0, length=1.0),
    jlens.Ellipsoid: dict(center=X, size=1.0),
    jlens.Box: dict(low=0.0, high=1.0),
    **{getattr(presets, name): {} for name in presets.__all__},
    **{getattr(scenarios, name): {} for name in scenarios.__all__},
    presets.afines_crosslinker: dict(cutoff=0.05),
    scenarios.actomyosin: dict(force_tolerance=0.5),
    **{
        getattr(reactions, name): dict(equation="A ->", end="plus", rate=0.5, cap="A", aged=True)
        for name in reactions.__all__
    },
}
NOT_NUMBERS = {
    "force_velocity",
    "speed_factor",
    "binding_factor",
    "unbinding_factor",
    "unbinding",
    "mesh",
    "minus_cap",
    "plus_cap",
    "room",
    "source",
    "into",
    "by",
    "crosslinker",
    "myosin",
    "minus_end",
    "plus_end",
    "binds_past_end",
    "binds_near_end",
    "follows_end",
}
SIZES = dict(shell=1000, scaling=1000, bundle=200, hard_rods=130, cylinder=40, sheared_network=80)
SIZES |= dict(asters=50, confined_asters=32, straining=8, actin_network=20, actomyosin=3, binding=1)


def arguments(function):
    given, found = CALLS[function], {}
    for name, parameter in inspect.signature(function).parameters.items():
        if name != "self" and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            found[name] = given.get(name, parameter.default)
            assert found[name] is not parameter.empty, name
            assert found[name] is not None or name in given or name in NOT_NUMBERS, name
    if function.__name__ in SIZES:
        found["filaments"] = SIZES[function.__name__]
    return found


@pytest.fixture
def call(monkeypatch):
    """What a call makes. A system stops short of its checks and buffers, which would have to be compiled."""
    monkeypatch.setattr(front, "new_state", lambda model, *parts, **more: (parts, more))
    monkeypatch.setattr(front, "with_laws_so_far", lambda model, state: model)
    monkeypatch.setattr(front, "warn_about_time_step", lambda *_, **__: None)
    monkeypatch.setattr(front, "warn_about_equilibrium", lambda *_: None)
    monkeypatch.setattr(front, "relax", lambda model, state, steps, mesh: (state, steps))

    def call(function, given):
        if not function.__qualname__.startswith("System"):
            return function(**given)
        system = jlens.System(**given) if function is jlens.System else jlens.System(4.0)
        system.add_rods(2, length=1.0)
        system.add_bodies(radius=0.1)
        if function is jlens.System.add_nucleators:
            system.add_polymers(jlens.dynamic_polymer(), 0)
        else:
            system.add_solute("actin")
            system.add_reactions(reactions.aging(1.0))
        return (function is not jlens.System and function(system, **given), system.build())[1]

    return call


@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__qualname__)
def test_an_argument_is_read_by_its_meaning(function, call):
    usual = arguments(function)
    expected = call(function, usual)
    for name, value in usual.items():
        if isinstance(value, bool):
            alike = [np.bool_(value), int(value), np.array(value), np.int64(value), jnp.array(value)]
            wrong = ["False"] + [0.5, 2] * (name != "brownian")
        elif isinstance(value, int | float):
            alike = [np.array(value)[()], np.array(value), jnp.array(value)]
            wrong = [True, np.True_, np.array(False), str(value)]
            wrong += [value + 0.5] * (
                isinstance(value, int) and name not in ("max_iterations", "motors_per_filament")
            )
        elif isinstance(value, list):
            alike, wrong = [np.array(value), jnp.array(value)], [[True, 0, 0], np.ones(3, bool), [X, [0]]]
        else:
            alike, wrong = [], [True] * (name in NOT_NUMBERS - {"mesh"} or isinstance(value, str))
        for other in alike:
            assert eqx.tree_equal(call(function, usual | {name: other}), expected), (name, other)
        for other in wrong:
            with pytest.raises(jlens.InputError):
                call(function, usual | {name: other})
                pytest.fail(f"{name}={other!r} was taken")


def test_every_public_builder_is_in_the_table():
    methods = {each for name, each in vars(jlens.System).items() if not name.startswith("_")}
    assert methods - CALLS.keys() == {
        jlens.System.add_reactions,
        jlens.System.add_potential,
        jlens.System.add_to,
    }


@pytest.mark.parametrize(
    ("brownian", "energy"),
    [(1, 0.004), (np.True_, 0.004), (np.array(1), 0.004), (0, 0), (1.0, 1), (np.float32(0.5), 0.5)],
)
def test_brownian_is_a_switch_unless_it_is_a_float(brownian, energy):
    system = jlens.System(1.0, thermal_energy=0.004, brownian=brownian)
    system.add_spheres(radius=0.1)
    assert system.build()[0].brownian_energy == energy


def test_a_mask_is_not_read_as_indices():
    system = jlens.System(2.0, periodic=[1, 0, 1])
    system.add_rods(length=0.5, immovable=[0, 1, 0])
    mask = np.array([False, True, True])
    for mistake in (lambda: system.add_motors(jlens.motor(), on=mask), lambda: system.add_links(mask, ~mask)):
        with pytest.raises(jlens.InputError, match="flatnonzero"):
            mistake()


@pytest.mark.parametrize(
    "make",
    [
        lambda x: jlens.motor(max_speed=(0.0, x)),
        lambda x: jlens.Sphere([x, 0, 0], x),
        lambda x: presets.actin(bending_modulus=x),
        lambda x: presets.actin_turnover(x),
        lambda x: presets.afines_motor(x, capture_radius=x, site_density=x),
    ],
)
def test_a_number_may_be_traced(make):
    def total(x):
        return sum(jnp.where(jnp.isfinite(leaf), leaf, 0).sum() for leaf in jax.tree.leaves(make(x)))

    assert jax.grad(total)(2.0) == pytest.approx(float(total(2.001) - total(1.999)) / 0.002, rel=1e-4)


HUGE, CHAIN = 10**10, dict(persistence_length=1.0, length=1.0)
TOO_MANY = {
    "rods": lambda s: s.add_rods(HUGE, length=0.1),
    "beyond floats": lambda s: s.add_rods(10**400, length=0.1),
    "rods by a column": lambda s: s.add_rods(length=np.broadcast_to(0.1, HUGE)),
    "spheres": lambda s: s.add_spheres(1e10, radius=0.1),
    "chains": lambda s: s.add_chains(HUGE, segment_length=0.5, **CHAIN),
    "segments": lambda s: s.add_chains(segment_length=1e-320, **CHAIN),
    "chains by points": lambda s: s.add_chains(HUGE, points=np.eye(3), persistence_length=1.0),
    "motors": lambda s: s.add_motors(jlens.motor(), HUGE),
    "links": lambda s: s.add_links(np.broadcast_to(0, HUGE), 1),
    "polymers": lambda s: s.add_polymers(presets.actin(), HUGE),
    "monomers": lambda s: s.add_polymers(presets.actin(), 1000, monomers=2 * 10**9),
    **{
        f"room for {name}": lambda s, name=name: s.add_polymers(presets.actin(), room={name: HUGE})
        for name in ("segments", "chains", "longest")
    },
    "molecules": lambda s: s.add_solute("A", count=HUGE),
    "compartments": lambda s: jlens.System(1.0, compartment_size=1e-5).add_solute("A"),
    "gliding": lambda s: scenarios.gliding(motors=HUGE),
    "motility_assay": lambda s: scenarios.motility_assay(1e10),
    "a network's motors": lambda s: scenarios.actin_network(100_000, motor_density=1e10),
    "actomyosin's motors": lambda s: scenarios.actomyosin(motor_ratio=1e10),
    **{name: lambda s, name=name: getattr(scenarios, name)(HUGE) for name in SIZES},
}


@pytest.mark.parametrize("name", TOO_MANY)
def test_too_many_are_refused_before_anything_is_allocated(name):
    system, began = jlens.System(2.0), time.process_time()
    system.add_rods(2, length=0.1)
    tracemalloc.start()
    try:
        with pytest.raises(jlens.InputError, match=r"GB of memory|molecules|compartments"):
            TOO_MANY[name](system)
        assert tracemalloc.get_traced_memory()[1] < 1e7 and time.process_time() - began < 1
    finally:
        tracemalloc.stop()


def test_calls_add_up(monkeypatch):
    monkeypatch.setattr("jlens.loop.memory.memory_limit", lambda: 1e6)
    system = jlens.System(2.0)
    system.add_rods(1000, length=0.1)
    system.add_motors(jlens.motor(), 1000)
    for more in (lambda: system.add_rods(500, length=0.1), lambda: system.add_motors(jlens.motor(), 500)):
        with pytest.raises(jlens.InputError, match="1,500"):
            more()
    assert system.add_rods(length=0.1) == 1000


def test_a_scenario_does_not_round_its_motors_away_in_silence(call):
    with pytest.warns(jlens.JlensWarning, match="motor_ratio gives 0.43 motors"):
        scenarios.actomyosin(1)


def test_many_points_are_numbered_along_a_z_order_curve_of_14_bits():
    points = np.random.default_rng(0).normal(size=(10_000, 3)) ** 5
    cells = ((points - points.min(axis=0)) / np.ptp(points, axis=0).max() * 16383).astype(int)
    places = sum((cells[:, axis] >> bit & 1) << 3 * bit + axis for bit in range(14) for axis in range(3))
    np.testing.assert_array_equal(spatial_order(points), np.argsort(places, kind="stable"))
