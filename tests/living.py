"""Living filaments with every kind of reaction, and what must always be true of them."""

import jax
import numpy as np
from jax import lax

import jlens
from jlens import reactions
from jlens.numerics.random import RandomStream, as_key
from jlens.physics.chemistry.stage import react

UNIT, SIZE, NUCLEUS = 0.0027, 16, 3
RATES = dict(
    plus_on=reactions.polymerization("plus", 11.6),
    plus_off=reactions.depolymerization("plus", 10.0, aged=False),
    plus_off_aged=reactions.depolymerization("plus", 40.0, into="spent", aged=True),
    minus_on=reactions.polymerization("minus", 4.0, source="spent", aged=True),
    minus_off=reactions.depolymerization("minus", 30.0),
    formin_on=reactions.polymerization("plus", 30.0, cap="formin"),
    formin_off=reactions.uncapping("plus", "formin", 1.0),
    cap_on=reactions.capping("plus", "capper", 10.0),
    cap_off=reactions.uncapping("plus", "capper", 2.0),
    debranch=reactions.uncapping("minus", "arp", 0.3),
    recharge=reactions.bulk("spent -> actin", 2.0),
    nucleate=reactions.nucleation(0.02, order=1, cap="formin"),
    dissolve=reactions.destruction(5.0),
    age=reactions.aging(1.0),
    sever=reactions.severing(0.1, by="cofilin", aged=True),
    branch=reactions.branching("arp", 0.02),
)


def system(room, filaments=12, **settings):
    """Three crosslinkers start on each filament, beside a rod and a chain that do not live."""
    settings = dict(viscosity=20.0, brownian=False, time_step=0.01, tolerance=1e-6) | settings
    made = jlens.System(
        0.6, boundaries=[jlens.Box(0, 0.6)], compartment_size=0.3, filament_diameter=0.007, **settings
    )
    made.add_rods(length=0.1)
    actin = jlens.presets.actin(segment_length=SIZE * UNIT, bending_modulus=(0.07, 0.02))
    placed = made.add_polymers(actin, filaments, monomers=48, room=room)
    made.add_chains(length=0.15, segment_length=0.05, persistence_length=17.0)
    for name, count in dict(actin=500, spent=0, formin=30, capper=20, arp=25, cofilin=30).items():
        made.add_solute(name, count=count, diffusivity=2.0)
    made.add_reactions(**RATES)
    linker = jlens.motor(
        rest_length=0.02, site_density=37.0, unbound_diffusivity=0.01, site_group=0, max_speed=0.02
    )
    made.add_motors(linker, on=np.concatenate(placed))
    return made.build()


def only(model, **rates):
    """`model` with these rates, and no other reaction."""
    return model.replace({f"chemistry.reactions.{name}.rate": rates.get(name, 0) for name in RATES})


@jax.jit
def chemistry_alone(model, state, seed, steps):
    """Steps in which nothing moves and motors do nothing, which compile far sooner than whole ones."""

    def one(_, state):
        return react(model, state, RandomStream.for_step(as_key(seed), state.step)).replace(
            step=state.step + 1
        )

    return lax.fori_loop(0, steps, one, state)


def rows_of(state):
    """The segments of each living filament, by its row."""
    rows = {k: row[row >= 0] for k, row in enumerate(np.asarray(state.chains.segments))}
    return {k: row for k, row in rows.items() if len(row) and state.filaments.monomers[row[0]] > 0}


def totals(model, state):
    """What no reaction changes."""
    state = jax.device_get(state)
    free = {name: count.sum() for name, count in state.solutes.items()}
    caps = {
        name: free[name] + np.sum(state.polymers.cap == k) for k, name in enumerate(model.chemistry.names)
    }
    return caps | {
        "actin": free["actin"] + free["spent"] + state.filaments.monomers.clip(0).sum(),
        "spent": 0,
    }


def check_books(model, state, gap):
    state = jax.device_get(state)
    rods, polymers, rows = state.filaments, state.polymers, rows_of(state)
    assert state.status.code == 0 and min(count.min() for count in state.solutes.values()) >= 0
    assert sorted(np.concatenate(list(rows.values()))) == np.flatnonzero(rods.monomers > 0).tolist()
    np.testing.assert_allclose(rods.length[rods.monomers >= 0], UNIT * rods.monomers[rods.monomers >= 0])
    for k, row in rows.items():
        first, size = polymers.first_monomer[row], rods.monomers[row]
        assert size.sum() >= NUCLEUS and np.all(np.diff(first) == size[:-1]) and not np.any(first[1:] % SIZE)
        assert len(row) == 1 or np.all((size >= SIZE // 4) & (size < SIZE + SIZE // 2))
        assert np.abs(rods.plus_end[row[:-1]] - rods.minus_end[row[1:]]).max(initial=0) < gap
        aged = np.add.reduceat(polymers.aged[k, : size.sum()].astype(int), first - first[0])
        np.testing.assert_allclose(polymers.aged_share[row] * size, aged)
    held = np.concatenate([state.motors.filament.ravel(), polymers.mother])
    assert rods.present[held[held >= 0]].all()
    assert np.all(polymers.cap[polymers.mother >= 0, 0] == model.chemistry.names.index("arp"))
