"""What `new` creates. Each command is read and checked first, and only later drawn into a system."""

import itertools
import math
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlens.building import bodies
from jlens.io.cytosim.definitions import Definitions
from jlens.io.cytosim.kinds import read_phases
from jlens.io.cytosim.placement import Placement
from jlens.io.cytosim.sampling import Draw, Words, on_sphere
from jlens.io.cytosim.scene import Scene
from jlens.io.options import Options, Text, as_number
from jlens.loop.memory import check_memory
from jlens.numerics.arrays import Floats

_REFERENCES = {"minus_end": 0.0, "origin": 0.0, "center": 0.5, "plus_end": 1.0}
_FIBER = re.compile(r"(?:last(?:-(\d{1,9}))?|([A-Za-z_]\w*?)(\d{1,9})?)")
_COUNTED = re.compile(r"(?:(\d{1,9})\s+)?([A-Za-z_]\w*)(\s+each)?")


class Site(NamedTuple):
    """A place along a fiber."""

    distance: float | None
    """From the reference, and from the plus end toward the minus end. None for anywhere."""
    reference: float

    @classmethod
    def read(cls, options: Options, key: str) -> "Site":
        distance = options.number(f"{key}[1]", least=-math.inf) if f"{key}[1]" in options.values else None
        return cls(distance, options.choice(f"{key}[2]", _REFERENCES, 0.0))

    def on(self, lengths: Floats, segments: NDArray[np.int_], rng: np.random.Generator) -> tuple[int, float]:
        length = lengths[segments].sum()
        if self.distance is None:
            return bodies.along(lengths, segments, length * rng.random())
        along = length * self.reference + self.distance * (-1 if self.reference == 1 else 1)
        return bodies.along(lengths, segments, along)


def _counted(text: Text, definitions: Definitions, *kinds: str) -> tuple[int, str, bool]:
    """Of `3 motor each`."""
    if not (found := _COUNTED.fullmatch(text.content)):
        raise text.error(
            f"{text.content[:60]!r} is not supported. It can be a count and the name of a {kinds[0]}"
        )
    return int(found[1] or 1), definitions.named(text._replace(content=found[2]), *kinds), bool(found[3])


def _numbered(options: Options, stem: str) -> list[str]:
    """Such keys as `attach`, `attach1` and `attach2`, in their order."""
    keys = [key for key in options.values if re.fullmatch(rf"{stem}\d{{0,6}}", key)]
    return sorted(keys, key=lambda key: int(key.removeprefix(stem) or 0))


def _listed(options: Options, key: str) -> list[Text]:
    """The values of a key, up to the first gap."""
    texts = (options.text(f"{key}[{k}]" if k else key) for k in itertools.count())
    return list(itertools.takewhile(bool, texts))  # type: ignore[arg-type]


class Fibers:
    """So many of one kind, with what is attached to each."""

    def __init__(
        self, name: str, count: int, options: Options, definitions: Definitions, placed: bool = True
    ) -> None:
        self.name, self.count, self.where = name, count, options.where
        self.phases, self.shape = read_phases(options), None
        key = next((key for key in ("shape", "position_ends") if placed and key in options.values), None)
        if key:
            self.shape = np.array(
                [definitions.words(text).whole(Words.vector) for text in _listed(options, key)]
            )
            self.length = float(np.linalg.norm(np.diff(self.shape, axis=0), axis=1).sum())
            options.skip("length")
            if not self.length:
                raise options.values[key].error(f"{key} needs at least two different points")
        else:
            self.length = options.number("length", above=0, most=1e6)
        self.is_exponential = options.word("length[1]") == "exponential"
        self.spread = 0.0 if self.is_exponential else options.number("length[1]", 0.0, most=1e6)
        self.reference = options.choice("reference", _REFERENCES | {"origin": 0.5}, 0.5)
        self.attached = [
            (
                *_counted(options.text(key) or self.where, definitions, "single", "couple")[:2],
                Site.read(options, key),
                options.vector(f"{key}[4]") if placed and options.text(f"{key}[4]") else None,
            )
            for key in _numbered(options, "attach")
        ]
        self.placement = Placement(options, definitions) if placed else None
        if self.placement and key == "position_ends":
            self.placement.rule = "off"
        fiber = definitions.fibers[name]
        self.longest = self.length * (15 if self.is_exponential else 1) + self.spread
        self.segments = count * float(fiber.segments(self.length))
        self.motors = count * sum(each[0] for each in self.attached)
        check_memory(joints=count * float(fiber.segments(self.longest)))

    def lengths(self, scene: Scene, count: int) -> Floats:
        rng, limits = scene.rng, scene.definitions.fibers[self.name].lengths
        drawn = (
            rng.exponential(self.length, count)
            if self.is_exponential
            else self.length + self.spread * rng.uniform(-1, 1, count)
        )
        if not (self.is_exponential or self.spread):
            return drawn
        return np.clip(drawn, max(limits["min_length"], 1e-3), limits["max_length"])

    def add(self, scene: Scene) -> None:
        assert self.placement
        fiber, lengths = scene.definitions.fibers[self.name], self.lengths(scene, self.count)
        pieces = fiber.segments(lengths)[:, None]
        share = np.arange(pieces.max(initial=1) + 1) / pieces
        share[share > 1] = np.nan
        if self.shape is None:
            along = lengths[:, None] * (1 - share if self.reference == 1 else share - self.reference)
            outline = along[..., None] * [1.0, 0, 0]
        else:
            corners = np.cumsum([0, *np.linalg.norm(np.diff(self.shape, axis=0), axis=1)]) / self.length
            outline = np.stack([np.interp(share, corners, part) for part in self.shape.T], axis=-1)
        origins, turns, found = self.placement.draw(scene.rng, outline)
        self.lay(scene, (origins[:, None] + outline @ turns)[found], origins[found], turns[found])

    def lay(
        self, scene: Scene, points: Floats, origins: Any = None, turns: Any = None
    ) -> list[NDArray[np.int_]]:
        """An attachment's own position is along the axes of its fiber's placement."""
        rows = scene.add_fibers(self.name, points, self.phases)
        for count, name, site, anchor in self.attached if rows else ():
            segment, along = np.transpose(
                [site.on(scene.rods.columns["length"], row, scene.rng) for row in rows for _ in range(count)]
            ).reshape(2, -1)
            position, held = bodies.points_of(scene.rods, segment.astype(int), along), ("to", "to_site")
            if anchor is not None:
                own = np.where(np.arange(3) < scene.definitions.dimensions, anchor, 0)
                position = np.repeat(origins + own @ turns, count, axis=0)
            held = held if scene.definitions.linkers[name].is_single else ("on", "site")
            scene.add_linkers(name, position=position, **dict(zip(held, (segment, along), strict=True)))
        return rows


class Linkers:
    """Singles or couples, free or on fibers."""

    segments = 0

    def __init__(self, name: str, count: int, options: Options, definitions: Definitions) -> None:
        self.name, self.count, self.motors, self.held = name, count, count, {}
        heads = {"attach": 1} if definitions.linkers[name].is_single else {"attach1": 0, "attach2": 1}
        for key, head in heads.items():
            if text := options.text(key):
                if not (found := _FIBER.fullmatch(text.content)) or found[2] not in (
                    None,
                    "fiber",
                    *definitions.fibers,
                ):
                    raise text.error(
                        f"{text.content[:40]!r} is not supported. It can be last, last-1, fiber3 or a name"
                    )
                self.held[head] = text, found, Site.read(options, key)
        self.placement, self.mark = Placement(options, definitions), options.count("mark", 0)

    def add(self, scene: Scene) -> None:
        origins, _, found = self.placement.draw(scene.rng, np.zeros((self.count, 1, 3)))
        index = scene.add_linkers(self.name, mark=self.mark, position=origins[found])
        lengths = np.append(scene.earlier_lengths, scene.rods.columns.get("length", ()))
        for head, (text, which, site) in self.held.items():
            back, kind, number = which.groups()
            own = [row for name, row in scene.fibers if number or kind in (None, "fiber", name)]
            for motor in index:
                place = (
                    int(number) - 1
                    if number
                    else scene.rng.integers(len(own) or 1)
                    if kind
                    else len(own) - 1 - int(back or 0)
                )
                if not 0 <= place < len(own):
                    raise text.error(f"there is no fiber {text.content} yet")
                scene.holds.append((motor, head, *site.on(lengths, own[place], scene.rng)))

    @property
    def may_loop(self) -> bool:
        """Whether both hands are put on fibers of one name or number."""
        return len(self.held) == 2 and self.held[0][0].content == self.held[1][0].content


class _Point(NamedTuple):
    number: int
    draw: Draw
    radius: float
    singles: list[tuple[int, str, bool]]
    on_surface: bool


class Solids:
    """Beads, solids, or the cores of asters with their fibers."""

    def __init__(self, name: str, count: int, options: Options, definitions: Definitions) -> None:
        self.kind, self.count, self.name, self.points, self.fibers = (
            definitions.given[name].kind,
            count,
            name,
            [],
            None,
        )
        if self.kind == "aster":
            self.aster, self.name = name, definitions.named(options.text("solid") or options.where, "solid")
            self.grip = options.number("radius", above=0)
            self.is_regular = options.choice(
                "type", {"regular": True, "astral": False, "radial": False}, False
            )
            kind = definitions.named(options.text("fibers[1]") or options.where, "fiber")
            spec = definitions.block(
                options.text("fibers[2]"), f"the fibers of {name}", options.text("fibers") or options.where
            )
            self.spokes = options.count("fibers")
            self.fibers = Fibers(kind, count * self.spokes, spec, definitions, placed=False)
            spec.finish()
        if self.kind == "bead" and "radius" in options.values:
            singles = [_counted(text, definitions, "single") for text in _listed(options, "attach")]
            self.points = [
                _Point(1, lambda _, n: np.zeros((n, 3)), options.number("radius", above=0), singles, False)
            ]
        else:
            self.points = [
                self._point(options, key, definitions)
                for stem in ("point", "sphere")
                for key in _numbered(options, stem)
            ]
        if self.kind == "aster" and not self.points:
            self.points = [_Point(1, lambda _, n: np.zeros((n, 3)), self.grip, [], False)]
        spheres, surface = (
            sum(point.number for point in self.points if point.radius),
            definitions.rounds[self.name],
        )
        if not spheres:
            raise options.where.error(
                f"{name} needs a point or a sphere with a radius, which gives it its drag"
            )
        if spheres > 1 and (
            surface.confines or surface.clamp or (surface.sterics and definitions.simul.sterics)
        ):
            raise options.where.error(
                f"{name} has several spheres, which is not supported with confine, clamp or steric"
            )
        if not self.points[0].radius and (surface.clamp or any(own.first_point for own in surface.confines)):
            raise options.where.error(f"{name} is held by its first point, which must then be its sphere")
        self.placement = Placement(options, definitions)
        anchors = sum(point.number * (1 + sum(each[0] for each in point.singles)) for point in self.points)
        self.segments = count + (self.fibers.segments if self.fibers else 0)
        self.motors = count * anchors + (2 * self.fibers.count + self.fibers.motors if self.fibers else 0)

    @staticmethod
    def _point(options: Options, key: str, definitions: Definitions) -> _Point:
        texts, on_surface = _listed(options, key), key.startswith("sphere")
        counted = (
            not on_surface
            and len(texts) > 1
            and re.fullmatch(r"\d{1,9}", texts[0].content)
            and as_number(texts[1].content) is None
        )
        count, place, rest = (
            int(texts[0].content) if counted else 1,
            texts[bool(counted)],
            texts[1 + bool(counted) :],
        )
        radius = options.number(f"{key}[{1 + bool(counted)}]", most=1e6) if rest else 0.0
        singles = [_counted(text, definitions, "single") for text in rest[1:]]
        return _Point(count, definitions.words(place).whole(Words.position), radius, singles, on_surface)

    def add(self, scene: Scene) -> None:
        rng, dimensions, count = scene.rng, scene.definitions.dimensions, self.count
        places = [
            point.draw(rng, count * point.number).reshape(count, point.number, 3) for point in self.points
        ]
        radii = np.repeat([point.radius for point in self.points], [point.number for point in self.points])
        outline = np.concatenate(places, axis=1)
        origins, turns, found = self.placement.draw(rng, outline)
        if not found.any():
            return
        origins, turns, outline, places = (
            origins[found],
            turns[found],
            outline[found],
            [own[found] for own in places],
        )
        middle = np.average(outline, axis=1, weights=radii)
        lever = np.mean(np.sum((outline - middle[:, None]) ** 2, axis=2) @ radii) * (
            2 / 3 if dimensions == 3 else 1
        )
        drags = (
            (float(radii.sum()), float(np.cbrt(np.sum(radii**3) + 0.75 * lever)))
            if np.count_nonzero(radii) > 1
            else None
        )
        center = origins + np.einsum("ni,nij->nj", middle, turns)
        index = scene.add_rounds(
            self.name, float(radii.max()), drags, center, turns if self.kind != "bead" else None
        )
        for point, own in zip(self.points, places, strict=True):
            for number, name, each in point.singles:
                offset = (
                    np.repeat(own, number, axis=1) if each else np.repeat(own[:, :1], number, axis=1)
                ) - middle[:, None]
                offset = offset + point.on_surface * point.radius * on_sphere(
                    rng, offset[..., 0].size, dimensions
                ).reshape(offset.shape)
                on = np.repeat(index, offset.shape[1])
                scene.add_linkers(
                    name,
                    anchored=True,
                    position=np.zeros(3),
                    count=len(on),
                    on=on,
                    offset=offset.reshape(-1, 3) if offset.any() else None,
                )
        if self.fibers and self.spokes:
            self._add_spokes(scene, self.fibers, np.repeat(index, self.spokes), origins, turns)

    def _add_spokes(
        self, scene: Scene, fibers: Fibers, cores: NDArray[np.int_], origins: Floats, turns: Floats
    ) -> None:
        dimensions, rank = scene.definitions.dimensions, np.arange(self.spokes)
        height = (2 * rank + 1) / self.spokes - 1 if dimensions == 3 else 0 * rank
        angle = rank * np.pi * (3 - np.sqrt(5) if dimensions == 3 else 2 / self.spokes)
        regular = np.stack(
            [np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height], axis=1
        )
        directions = (
            (regular @ turns).reshape(-1, 3)
            if self.is_regular
            else on_sphere(scene.rng, len(cores), dimensions)
        )
        fiber, lengths = scene.definitions.fibers[fibers.name], fibers.lengths(scene, len(cores))
        pieces = fiber.segments(lengths)[:, None]
        share = np.arange(pieces.max() + 1) / pieces
        along = np.where(share > 1, np.nan, share * lengths[:, None])
        rows = fibers.lay(
            scene, np.repeat(origins, self.spokes, axis=0)[:, None] + along[..., None] * directions[:, None]
        )
        # The second spring must stay on a fiber that shrinks. Nearer the end, it is stiffer by the lever.
        shortest = (
            max(fiber.lengths["min_length"], 0.01)
            if any(fiber.growth.get("shrinking_speed", ()))
            else lengths.min()
        )
        grip = float(min(self.grip, shortest, lengths.min()))
        for which, distance in enumerate((0.0, grip)):
            scene.add_clamps(
                self.aster, which, (self.grip / grip) ** 2 if which else 1.0, cores, rows, distance
            )


class Nucleus(NamedTuple):
    """A fiber that appears during a run."""

    fiber: str
    arguments: dict[str, Any]
    """Of `System.add_nucleators`."""

    @classmethod
    def read(cls, fiber: str, options: Options, definitions: Definitions, by_itself: bool) -> "Nucleus":
        arguments = read_phases(options) | dict(length=options.number("length", above=0, most=1e6))
        options.skip("mark")
        options.only("reference", "center" if by_itself else "minus_end")
        heading = options.word("direction", "random")
        if heading != "random" and (heading, definitions.dimensions) != ("XY", 2):
            heading = {"X": "1 0 0", "Y": "0 1 0", "Z": "0 0 1"}.get(heading, heading)
            arguments["direction"] = definitions.words(
                options.values["direction"]._replace(content=heading)
            ).whole(Words.vector)
        if by_itself:
            words = definitions.words(options.text("position") or options.where._replace(content="inside"))
            words.whole(Words.position)
            arguments["region"] = words.box
            if words.box is None:
                options.refuse(
                    "position", "is not supported in an event. It can be a point, a rectangle or inside"
                )
        options.finish()
        return cls(fiber, arguments)


Objects = Fibers | Linkers | Solids
