"""Cytosim's common reports, in its columns, so that scripts which read those read these."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jlens.core.model import Model
from jlens.core.state import State, compiled_head_positions
from jlens.io.cytosim.edits import Plane
from jlens.io.cytosim.sampling import unit
from jlens.io.cytosim.scene import Catalogue
from jlens.io.options import Options, Text
from jlens.io.scripts import whole_filaments
from jlens.numerics.arrays import Floats
from jlens.physics.forces.confinement import Confinements
from jlens.physics.forces.registry import SEARCHED, last_forces, standing

Rows = Iterator[Sequence[Any] | str]
"""The heading, and then rows. A string is a comment."""
_PHASES = np.array([0, 1, 4, 0])
"""Cytosim's numbers for the phases of an end."""


class _Fiber(NamedTuple):
    group: int
    identity: int
    segments: NDArray[np.int_]
    points: Floats
    phases: Any


class Moment:
    """A state on the host, in the terms of a file."""

    def __init__(
        self, model: Model, state: State, catalogue: Catalogue, kinds: Mapping[str, str], only: str | None
    ) -> None:
        self.model, self.state, self.catalogue, self.kinds, self.only = model, state, catalogue, kinds, only
        self.rods, self.motors = jax.device_get((state.filaments, state.motors))
        self.size = 2 if model.space.monolayer else 3
        self.filaments = whole_filaments(state)

    def axes(self, *stems: str) -> list[str]:
        return [stem + axis for stem in stems for axis in "XYZ"[: self.size]]

    def cut(self, *vectors: Any) -> list[float]:
        return [float(value) for vector in vectors for value in vector[: self.size]]

    def number(self, name: str) -> int:
        """Of a definition among those of its class, from 1."""
        return [own for own, kind in self.kinds.items() if kind == self.kinds[name]].index(name) + 1

    def wanted(self, name: str, kind: str) -> bool:
        return self.kinds.get(name) == kind and self.only in (None, name)

    @functools.cached_property
    def all_fibers(self) -> list[_Fiber]:
        rods, polymers, found, identity = self.rods, jax.device_get(self.state.polymers), [], 0
        for k, row in enumerate(self.filaments, -len(self.filaments)):
            if len(row) and rods.group[row[0]] >= len(self.catalogue.fiber_names):
                continue
            identity += 1
            if len(row):
                lives = polymers is not None and rods.monomers[row[0]] > 0
                points = self._points(row)
                phases = _PHASES[polymers.phase[k]] if lives else (0, 0)
                found.append(_Fiber(int(rods.group[row[0]]), identity, row, points, phases))
        return found

    def _points(self, row: NDArray[np.int_]) -> Floats:
        half = self.rods.direction[row] * self.rods.length[row, None] / 2
        points = np.vstack([self.rods.center[row[0]] - half[0], self.rods.center[row] + half])
        return points + self.wrapped(middle := points.mean(axis=0)) - middle

    def wrapped(self, point: Floats) -> Floats:
        low, high = np.asarray(self.model.space.low), np.asarray(self.model.space.high)
        return np.where(self.model.space.periodic, (point - low) % (high - low) + low, point)

    @property
    def fibers(self) -> list[_Fiber]:
        return [own for own in self.all_fibers if self.wanted(self.catalogue.fiber_names[own.group], "fiber")]

    def length(self, fiber: _Fiber) -> float:
        return float(self.rods.length[fiber.segments].sum())

    @functools.cached_property
    def heads(self) -> Floats:
        return np.asarray(compiled_head_positions(self.state, self.model))

    @functools.cached_property
    def _abscissas(self) -> Floats:
        """For each segment and for none: its fiber's identity, and its centre's µm from the minus end."""
        table = np.zeros((self.rods.count + 1, 2))
        for fiber in self.all_fibers:
            length = self.rods.length[fiber.segments]
            table[fiber.segments] = np.column_stack(
                [np.full(len(length), fiber.identity), np.cumsum(length) - length / 2]
            )
        return table

    def hold(self, motor: int, head: int) -> list[Any]:
        identity, before = self._abscissas[segment := self.motors.filament[motor, head]]
        return [int(identity), float(before + self.motors.site[motor, head]) if segment >= 0 else 0.0]

    def linkers(self, kind: str) -> Iterator[tuple[int, str, Any]]:
        """Each one's index, its name, and the two columns that begin its row."""
        names, identity = [key[0] for key in self.catalogue.species], itertools.count(1)
        for motor, species in enumerate(self.motors.species):
            if (
                self.kinds[names[species]] == kind
                and (own := next(identity))
                and self.wanted(names[species], kind)
            ):
                yield motor, names[species], (self.number(names[species]), own)

    def pull(self, motor: int) -> Floats:
        """pN on head 1."""
        between = self.heads[motor, 0] - self.heads[motor, 1]
        species, distance = self.motors.species[motor], np.linalg.norm(between)
        stiffness, rest = (float(each[species]) for each in self._springs)
        return between * stiffness * (1 - rest / distance) if distance else between

    @functools.cached_property
    def _springs(self) -> Any:
        return jax.device_get((self.model.motors.stiffness, self.model.motors.rest_length))


@functools.partial(jax.jit, static_argnums=2)
def _loads(model: Model, state: State, confining: bool = False) -> Array:
    """`[segments, 2, 3]` pN of the last step on the two ends of each, but for those of its joints."""
    kinds = [SEARCHED, *standing(model)]
    (rows, force), rods = last_forces(model, state, kinds), state.filaments
    if confining:
        sizes = [len(kind.last(model, state).force) for kind in kinds]
        force *= np.repeat([isinstance(kind, Confinements) for kind in kinds], sizes)
    loads, push = jnp.zeros((rods.count + 1, 2, 3)), (rows.normal * force).array()
    for index, site, sign in ((rows.first, rows.first_site, 1), (rows.second, rows.second_site, -1)):
        share = 0.5 + site / jnp.maximum(rods.length[index], 1e-12)
        loads = loads.at[index].add(sign * jnp.stack([1 - share, share], axis=1)[:, :, None] * push[:, None])
    return loads[:-1]


def _ends(now: Moment, ends: tuple[int, ...] = (0, -1)) -> Rows:
    yield [
        "class",
        "identity",
        "length",
        *(
            name
            for end in ends
            for own in "MP"[end]
            for name in [f"state{own}", *now.axes(f"pos{own}", f"dir{own}")]
        ),
    ]
    for fiber in now.fibers:
        each = [
            [int(fiber.phases[end]), *now.cut(fiber.points[end], now.rods.direction[fiber.segments[end]])]
            for end in ends
        ]
        yield [fiber.group + 1, fiber.identity, now.length(fiber), *itertools.chain(*each)]


def _points(now: Moment) -> Rows:
    yield ["identity", *now.axes("pos"), "curvature"]
    for fiber in now.fibers:
        name = f"f{fiber.group + 1}:{fiber.identity:04d}"
        yield f"  fiber {name}  {now.length(fiber) / len(fiber.segments):.6g}"
        length, direction = now.rods.length[fiber.segments], now.rods.direction[fiber.segments]
        bends = np.pad(2 * np.linalg.norm(np.diff(direction, axis=0), axis=1) / (length[1:] + length[:-1]), 1)
        yield from (
            [fiber.identity, *now.cut(point), bend] for point, bend in zip(fiber.points, bends, strict=True)
        )


def _on_points(on_ends: Floats) -> Floats:
    return np.pad(on_ends[:, 0], ((0, 1), (0, 0))) + np.pad(on_ends[:, 1], ((1, 0), (0, 0)))


def _loaded(now: Moment) -> Iterator[tuple[_Fiber, Floats, Floats]]:
    """Each fiber, the forces on its ends and joints, and the tensions of its segments."""
    loads, joints = np.asarray(_loads(now.model, now.state)), np.zeros((now.rods.count + 1, 2, 3))
    if chains := jax.device_get(now.state.chains):
        joints[chains.segments[:, 1:], 0] = chains.force
        joints[chains.segments[:, :-1], 1] = np.where(chains.segments[:, 1:, None] >= 0, -chains.force, 0)
    for fiber in now.fibers:
        force, on_ends = _on_points(loads[fiber.segments]), (loads + joints[:-1])[fiber.segments]
        stretching = (on_ends[:, 1] - on_ends[:, 0]) * now.rods.direction[fiber.segments]
        yield fiber, force, stretching.sum(axis=1) / 2


def _forces(now: Moment) -> Rows:
    yield ["identity", *now.axes("pos", "force"), "tension"]
    for fiber, forces, tensions in _loaded(now):
        yield f"  fiber f{fiber.group + 1}:{fiber.identity:04d}"
        for point, force, tension in zip(fiber.points, forces, [*tensions, 0.0], strict=True):
            yield [fiber.identity, *now.cut(point, force), tension]


def _tensions(now: Moment, plane: Plane | None = None) -> Rows:
    """Summed over all segments, or along its normal over those that cross a plane."""
    found: list[float] = []
    for fiber, _, own in _loaded(now):
        if plane:
            crosses = np.diff(plane.height(fiber.points) > 0)
            own = (own * np.abs(now.rods.direction[fiber.segments] @ unit(plane.normal)))[crosses]
        found.extend(own)
    yield ["count", "force"]
    yield [len(found), float(sum(found))]


def _confinement(now: Moment) -> Rows:
    """The ends and joints that a confinement pulls on."""
    loads = np.asarray(_loads(now.model, now.state, True))
    yield ["identity", "vertex", *now.axes("pos", "force")]
    for fiber in now.fibers:
        yield f"  fiber f{fiber.group + 1}:{fiber.identity:04d}"
        for vertex, force in enumerate(_on_points(loads[fiber.segments])):
            if force.any():
                yield [fiber.identity, vertex, *now.cut(fiber.points[vertex], force)]


def _lengths(now: Moment) -> Rows:
    yield ["class", "count", "avg_len", "std_dev", "min_len", "max_len", "total"]
    for group, name in enumerate(now.catalogue.fiber_names):
        if now.wanted(name, "fiber"):
            own = np.array([now.length(fiber) for fiber in now.fibers if fiber.group == group])
            yield [
                name,
                len(own),
                *(float(f(own)) if len(own) else 0.0 for f in (np.mean, np.std, np.min, np.max, np.sum)),
            ]


def _positions(now: Moment) -> Rows:
    yield ["class", "identity", "length", *now.axes("pos", "dir"), "endToEnd", "cosinus"]
    for fiber in now.fibers:
        length, direction = now.rods.length[fiber.segments], now.rods.direction[fiber.segments]
        middle = [np.interp(length.sum() / 2, np.cumsum([0, *length]), part) for part in fiber.points.T]
        heading = direction[np.searchsorted(np.cumsum(length), length.sum() / 2)]
        span = float(np.linalg.norm(fiber.points[-1] - fiber.points[0]))
        yield [
            fiber.group + 1,
            fiber.identity,
            now.length(fiber),
            *now.cut(middle, heading),
            span,
            float(direction[0] @ direction[-1]),
        ]


def _rounds(kind: str, now: Moment) -> Rows:
    yield ["class", "identity", *now.axes("cen" if kind == "solid" else "pos")]
    own = [(now.catalogue.groups[now.rods.group[row[0]]][0], row[0]) for row in now.filaments if len(row)]
    for identity, (name, slot) in enumerate((each for each in own if now.kinds.get(each[0]) == kind), 1):
        if now.wanted(name, kind):
            yield [now.number(name), identity, *now.cut(now.wrapped(now.rods.center[slot]))]


def _counts(kind: str, now: Moment) -> Rows:
    yield [kind, "total", *(("free", "bound") if kind == "single" else ("active", "FF", "AF", "FA", "AA"))]
    states = (now.motors.filament >= 0) @ ([0, 1] if kind == "single" else [1, 2])
    for name in (name for name in now.kinds if now.wanted(name, kind)):
        own = states[
            np.isin(now.motors.species, [k for k, key in enumerate(now.catalogue.species) if key[0] == name])
        ]
        counts = np.bincount(own, minlength=2 if kind == "single" else 4).tolist()
        yield [name, *[len(own)] * (1 if kind == "single" else 2), *counts]


def _singles(with_force: bool, now: Moment, bound_only: bool = False) -> Rows:
    yield ["class", "identity", *now.axes("pos", *["force"] * with_force), "fiber", "abscissa"]
    for motor, _, start in now.linkers("single"):
        if not bound_only or now.motors.filament[motor, 1] >= 0:
            yield [
                *start,
                *now.cut(now.wrapped(now.heads[motor, 0]), *[now.pull(motor)] * with_force),
                *now.hold(motor, 1),
            ]


def _couples(now: Moment) -> Rows:
    yield ["class", "identity", "active", *now.axes("pos"), "fiber1", "abscissa1", "fiber2", "abscissa2"]
    for motor, _, start in now.linkers("couple"):
        yield [
            *start,
            1,
            *now.cut(now.wrapped(now.heads[motor].mean(axis=0))),
            *now.hold(motor, 0),
            *now.hold(motor, 1),
        ]


def _links(now: Moment) -> Rows:
    yield ["class", "identity", "fiber1", "abscissa1", "fiber2", "abscissa2", "force", "cos_angle"]
    for motor, _, start in now.linkers("couple"):
        if min(held := now.motors.filament[motor]) >= 0:
            cosine = float(np.dot(*now.rods.direction[held]))
            yield [
                *start,
                *now.hold(motor, 0),
                *now.hold(motor, 1),
                float(np.linalg.norm(now.pull(motor))),
                cosine,
            ]


REPORTS: dict[str, Callable[[Moment], Rows]] = {
    "fiber": _positions,
    "fiber:position": _positions,
    "fiber:end": _ends,
    "fiber:plus_end": functools.partial(_ends, ends=(-1,)),
    "fiber:minus_end": functools.partial(_ends, ends=(0,)),
    "fiber:point": _points,
    "fiber:force": _forces,
    "fiber:confine_force": _confinement,
    "fiber:length": _lengths,
    "fiber:tension": _tensions,
    **{
        kind + part: functools.partial(_rounds, kind)
        for kind in ("bead", "solid")
        for part in ("", ":position")
    },
    **{kind: functools.partial(_counts, kind) for kind in ("single", "couple")},
    "single:position": functools.partial(_singles, False),
    "single:force": functools.partial(_singles, True),
    "single:link": functools.partial(_singles, True, bound_only=True),
    "couple:state": _couples,
    "couple:link": _links,
}


def report(
    what: Text, catalogue: Catalogue, kinds: Mapping[str, str], options: Options | None = None
) -> Callable[[Model, State], str]:
    """`what` begins with a class, or with the name of a definition, and any word of it may be a plural."""
    first, *rest = what.content.split(":")
    only = first if first in kinds else None
    name = ":".join([kinds.get(first) or first.removesuffix("s"), *(word.removesuffix("s") for word in rest)])
    if name not in REPORTS:
        raise what.error(f"the report {what.content[:40]} is not supported. There are {', '.join(REPORTS)}")
    frames, table = itertools.count(), REPORTS[name]
    if options and name == "fiber:tension" and options.text("plane"):
        table = functools.partial(_tensions, plane=Plane.read(options))

    def line(row: Sequence[Any] | str) -> str:
        cells = (f"{cell:9.6g}" if isinstance(cell, float | np.floating) else f"{cell:>9}" for cell in row)
        return f"% {row}" if isinstance(row, str) else " " + " ".join(cells)

    def block(model: Model, state: State) -> str:
        heading, *rows = map(line, table(Moment(model, state, catalogue, kinds, only)))
        start = ["", f"% frame {next(frames)}", f"% time {float(state.time):.9g}", f"% report {what.content}"]
        return "\n".join([*start, "%" + heading[1:], *rows, "% end\n"])

    return block
