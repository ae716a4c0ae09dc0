"""Five straight filaments, as a chain, a rod, a chain and two living ones, or as five rods."""

import functools

import numpy as np

import jlens

LENGTH = np.array([1.2, 0.5, 0.9, 0.27, 0.54])
DIRECTION = np.array([[1, 0, 0], [-1, 0, 0], [-0.6, 0.8, 0], [0, 0, 1], [0.6, 0, -0.8]])
MINUS = np.array([[1.41, 2, 2], [2.33, 2.05, 2], [1.43, 2.03, 2], [1.45, 2.01, 2.02], [3.07, 1, 1]])
CENTER, PLUS = MINUS + LENGTH[:, None] / 2 * DIRECTION, MINUS + LENGTH[:, None] * DIRECTION
SEGMENTS = [4, 1, 3, 3, 5]
# Pairs of a filament and a distance from its minus end. Filaments 0 and 1 are joined at three places.
CROSSLINKS = [((0, 0.5), (1, 0.4)), ((0, 0.7), (1, 0.2)), ((1, 0.05), (0, 0.95)), ((2, 0.8), (0, 0.1))]
CROSSLINKS += [((3, 0.26), (4, 0.5))]


@functools.cache
def mixture(as_rods=False, living=True):
    system, slots = jlens.System(4.0, filament_diameter=0.007), []
    actin = jlens.presets.actin()
    if living and not as_rods:
        system.add_solute("actin")
    for k, length in enumerate(LENGTH):
        place = dict(center=CENTER[k], direction=DIRECTION[k])
        if as_rods or k == 1:
            added = system.add_rods(length=length, **place)
        elif k < 3 or not living:
            added = system.add_chains(
                length=length, segment_length=length / SEGMENTS[k], persistence_length=10.0, **place
            )
        else:
            room = dict(segments=24, chains=6)
            added = system.add_polymers(actin, monomers=round(length / 0.0027), room=room, **place)
        slots.append(np.ravel(added))
    lengths = np.asarray(system.build()[1].filaments.length)

    def head(filament, along):
        ends = np.cumsum(lengths[slots[filament]])
        place = np.searchsorted(ends, along)
        return slots[filament][place], along - ends[place] + lengths[slots[filament][place]] / 2

    (on, site), (to, to_site) = (zip(*(head(*link[k]) for link in CROSSLINKS), strict=True) for k in (0, 1))
    system.add_motors(jlens.motor(), on=on, site=site, to=to, to_site=to_site)
    return system.build()
