import jax
import numpy as np

import jlens


def places(model, state):
    return state.motors.filament, state.motors.site


def test_heads_of_a_group_share_sites_as_langmuir_says_and_queue_when_they_walk():
    system = jlens.System(0.5, periodic=True, time_step=5e-3)
    system.add_rods(length=0.2, center=[0.25] * 3, direction=[1, 0, 0], immovable=True)
    shared = dict(site_density=50.0, single_association=(0.5, 0), single_off_rate=4.0, double_association=0.0)
    for group in (3, 3, 7):
        system.add_motors(
            jlens.motor(
                **shared, capture_radius=0.12, unbound_diffusivity=0.4, end_pausing=True, site_group=group
            ),
            80,
        )
    model, state = system.build()

    def occupancy(model):
        filament, site = jax.device_get(jlens.rollout(model, state, 0, 3200, 40, places)[1])
        number = np.where(filament[..., 0] < 0, -1, np.clip((site[..., 0] + 0.1) * 50, 0, 9).astype(int))
        groups = number[5:, :160], number[5:, 160:]
        return [np.sum(group[..., None] == np.arange(10), axis=1) for group in groups]

    for motors, held in zip((160, 80), occupancy(model), strict=True):
        odds = 0.5 * (motors - held.sum(axis=1).mean()) / (602 * 0.5**3)
        assert held.max() == 1
        # Frames are 0.2 s apart, and a site forgets within 1 / (off + on), which is under that.
        assert abs(held.mean() - odds / (1 + odds)) < 4 * 0.5 * np.sqrt(2 / held.size)

    walking = occupancy(model.replace({"motors.max_speed": 1.0}))[0]
    assert walking.max() == 1 and walking[:, -1].mean() > 0.85 and walking[:, 0].mean() < 0.15
