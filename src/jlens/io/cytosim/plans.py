"""The system of each stretch of a `.cym` file, made from its checked plan."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jlens.errors import JlensWarning
from jlens.io.cytosim.definitions import Definitions
from jlens.io.cytosim.edits import Both, Deletion, Edit
from jlens.io.cytosim.objects import Fibers, Linkers, Nucleus, Objects
from jlens.io.cytosim.scene import Catalogue, Scene
from jlens.io.options import Refusals, Text
from jlens.numerics.arrays import real
from jlens.physics.chemistry.growth import catastrophe_rates

_STEPS_AHEAD = 20_000
"""For which the first room of growing fibers should last."""


class Plan(NamedTuple):
    """What is done before a stretch, and how that is run."""

    definitions: Definitions
    actions: list[Any]
    solve: bool
    events: list[tuple[str | None, float, Nucleus]]


def all_fibers(lists: list[list[Any]]) -> list[Fibers]:
    found = (getattr(action, "fibers", action) for actions in lists for action in actions)
    return [own for own in found if isinstance(own, Fibers)]


def size_pool(catalogue: Catalogue, plans: list[Plan], steps: int) -> None:
    """A guess, since the pool grows when it must. A growth costs a compilation, and spare room time."""
    plan = next((plan for plan in plans if catalogue.living in plan.definitions.fibers), None)
    if plan is None or catalogue.living is None:
        return
    fiber, simul = plan.definitions.fibers[catalogue.living], plan.definitions.simul
    seconds = min(steps, _STEPS_AHEAD) * simul.time_step
    given = [own for own in all_fibers([plan.actions]) if own.name == fiber.name]
    holders = Counter[Any]({None: 10**6})
    for action in (action for action in plan.actions if isinstance(action, Linkers)):
        holders[action.name] += action.count
    born = sum(
        min(rate * seconds * (holders[name] if name else 1), holders[name], 1000)
        for name, rate, _ in plan.events
    )
    count = sum(own.count for own in given) + 1.3 * born + 16 * bool(plan.events)
    start = max(
        [
            0.0,
            *(own.length + own.spread for own in given),
            *(own.arguments["length"] for *_, own in plan.events),
        ]
    )
    speeds, dynamics = np.maximum(fiber.growth.get("growing_speed", (0, 0)), 0), fiber.polymer(0).dynamics
    assert dynamics
    rate = float(catastrophe_rates(dynamics, real(speeds[None]))[0, 1])
    longest = min(
        start + speeds.sum() * min(seconds, 10 / rate if rate else math.inf),
        *(fiber.lengths[key] for key in ("max_length", "total_polymer")),
    )
    if (
        any(own.side == "inside" for own in fiber.surface.confines)
        and fiber.growth
        and fiber.growth["growing_force"][1] < math.inf
    ):
        longest = min(longest, 1.2 * float(np.linalg.norm(np.ptp(plan.definitions.space().corners, axis=0))))
    usual = min(
        longest,
        fiber.lengths["total_polymer"] / max(count, 1),
        max(start, 2 * speeds.sum() / rate) if rate else math.inf,
    )
    pieces = [min(length / fiber.segmentation, 200) for length in (usual, longest)]
    others = sum(
        action.segments for action in plan.actions if action not in given and not isinstance(action, Edit)
    )
    others -= sum(own.segments for own in given if own not in plan.actions)
    chains = sum(own.count for own in all_fibers([plan.actions]) if own not in given)
    room = dict(segments=others + count * (pieces[0] + 1) + 4, chains=chains + count, longest=pieces[1] + 3)
    catalogue.room = {key: max(math.ceil(size), 1) for key, size in room.items()}


@dataclasses.dataclass(frozen=True)
class Builder:
    path: Path
    catalogue: Catalogue
    plans: list[Plan]
    seed: int

    def system(self, number: int, earlier: Both | None, scheme: str) -> Both:
        plan, rng = self.plans[number], np.random.default_rng([self.seed, number])
        extend, waiting = functools.partial(self._extended, plan, rng, scheme), list[Objects]()

        def add_waiting(scene: Scene) -> None:
            for objects in waiting:
                with self._placed(objects.placement.where if objects.placement else Text("", "", 0)):
                    objects.add(scene)
            waiting.clear()

        for action in plan.actions:
            if isinstance(action, Edit):
                earlier = action.apply(extend(earlier, add_waiting), self.catalogue, rng, extend)
            else:
                waiting.append(action)
        return extend(earlier, add_waiting)

    def _extended(
        self,
        plan: Plan,
        rng: np.random.Generator,
        scheme: str,
        earlier: Both | None,
        fill: Callable[[Scene], None],
    ) -> Both:
        """With the settings of a plan, and with what `fill` adds."""
        fill(
            scene := Scene(
                plan.definitions,
                self.catalogue,
                rng,
                earlier[1] if earlier else None,
                solve=plan.solve,
                scheme=scheme,
            )
        )
        edits = (own for each in self.plans for own in each.actions if isinstance(own, Deletion))
        may_empty = not scene.rods.count or any(not own.of_motors for own in edits)
        if earlier is None and not scene.polymer and may_empty:
            scene.add_stand_in()
        line = plan.definitions.given[plan.definitions.simul.name].where.line
        with self._placed(Text("", str(self.path), line)), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "With a time step", JlensWarning)  # A run gives it.
            scene.finish([(name, rate, own.arguments) for name, rate, own in plan.events])
            model, state = scene.system.add_to(*earlier, settings=True) if earlier else scene.system.build()
            model, state = scene.attached(model, state)
        scene.note_marks(state)
        return scene.named(model, state), state

    @contextlib.contextmanager
    def _placed(self, where: Text) -> Iterator[None]:
        refusals = Refusals()
        with refusals.collecting(where):
            yield
        refusals.check(self.path)
