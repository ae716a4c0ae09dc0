"""The drags that free diffusion does not reach."""

import brute_force
import numpy as np

import jlens
from jlens.physics.mechanics.mobility import Mobility, drag


def test_isotropic_drag_is_that_of_a_string_of_beads_and_leaves_spheres_alone():
    system = jlens.System(4.0, viscosity=0.7, isotropic_drag=True)
    system.add_rods(length=[0.6, 0.01], radius=0.02)
    model, state = system.build()
    beads = (np.arange(3000) + 0.5) / 3000 * 0.6 - 0.3
    each = 6 * np.pi * 0.7 * (0.6 / 3000) / 2
    expected = [[3000 * each, 3000 * each, each * np.sum(beads**2)], brute_force.drags(0.7, 0.01, 0.02)]
    np.testing.assert_allclose(np.transpose(drag(model, state)), expected, rtol=1e-6)


def test_a_short_living_segment_turns_as_slowly_as_a_whole_one_and_a_short_rod_does_not():
    system = jlens.System(4.0, viscosity=0.7, isotropic_drag=True)
    system.add_rods(length=0.027, radius=0.0035)
    system.add_solute("actin")
    ((segment,),) = system.add_polymers(jlens.presets.actin(), 1, monomers=10)
    model, state = system.build()
    along, _, turning = np.array(drag(model, state))[:, [0, segment]]
    np.testing.assert_allclose(along, 3 * np.pi * 0.7 * 0.027)
    np.testing.assert_allclose(turning, np.pi * 0.7 * np.array([0.027, 0.108]) ** 3 / 4)


def test_a_floor_on_the_turning_drag_acts_only_where_it_is_higher():
    system = jlens.System(4.0, viscosity=0.7, time_step=0.003)
    system.add_rods(2, length=0.6, radius=0.02)
    model, state = system.build()
    along, across, turning = brute_force.drags(0.7, 0.6, 0.02)
    found = Mobility.of(model, state, turning * np.array([0.5, 3.0]))
    expected = [[along, along], [across, across], [turning, 3 * turning]]
    np.testing.assert_allclose(0.003 / np.square([found.along, found.across, found.turning]), expected)
