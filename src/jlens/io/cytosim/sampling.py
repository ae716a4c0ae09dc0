"""Cytosim's words for positions, directions and rotations, each read into a function that draws them."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from jlens.errors import InputError
from jlens.io.cytosim.spaces import Space
from jlens.io.options import Text, as_number
from jlens.numerics.arrays import Floats

Draw = Callable[[np.random.Generator, int], Floats]
Oriented = Callable[[np.random.Generator, Floats], Floats]
"""Draws for objects that are at these positions."""

_FRUITLESS_ROUNDS = 300
_MOST_WORDS = 200
_AXES = dict(zip("XYZ", np.eye(3), strict=True))
_PLANES = {"XY": "Z", "XZ": "Y", "YZ": "X"}
_CONDITION = re.compile(r"\(?\s*([XYZR])\s*([<>])\s*(\S+?)\s*\)?")


def accepted(draw: Draw, test: Callable[[Floats], Any], where: Text) -> Draw:
    """Draws until enough have passed."""

    def again(rng: np.random.Generator, count: int) -> Floats:
        found, total, fruitless = [draw(rng, 0)], 0, 0
        while total < count:
            trial = draw(rng, max(count - total, 1024))
            found.append(trial[test(trial)])
            total, fruitless = total + len(found[-1]), 0 if len(found[-1]) else fruitless + 1
            if fruitless == _FRUITLESS_ROUNDS:
                raise where.error("found no place that meets this position and its placement")
        return np.concatenate(found)[:count]

    return again


def condition(text: Text) -> Callable[[Floats], Any]:
    found = _CONDITION.fullmatch(text.content)
    if not found or (found[3] not in ("X", "Y", "Z", "R") and as_number(found[3]) is None):
        raise text.error(
            f"the condition {text.content[:40]!r} is not supported. It can be like X < 1 or Y > X"
        )

    def value(word: str, points: Floats) -> Any:
        return (
            np.linalg.norm(points, axis=1)
            if word == "R"
            else points @ _AXES[word]
            if word in _AXES
            else float(word)
        )

    return lambda points: (value(found[1], points) < value(found[3], points)) == (found[2] == "<")


def unit(vectors: Floats) -> Floats:
    size = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(size > 0, vectors / np.where(size > 0, size, 1), _AXES["X"])


def on_sphere(rng: np.random.Generator, count: int, dimensions: int) -> Floats:
    return unit(rng.normal(size=(count, 3)) * (np.arange(3) < dimensions))


def _in_ball(rng: np.random.Generator, count: int, dimensions: int) -> Floats:
    return on_sphere(rng, count, dimensions) * rng.random((count, 1)) ** (1 / dimensions)


def _across(rng: np.random.Generator, axis: Floats, dimensions: int) -> Floats:
    trial = on_sphere(rng, len(axis), dimensions)
    return unit(trial - axis * np.sum(trial * axis, axis=1, keepdims=True))


def frames(rng: np.random.Generator, direction: Floats, dimensions: int) -> Floats:
    """`[count, 3, 3]`: where x, y and z go under rotations that take x to each direction."""
    side = _across(rng, direction, 3) if dimensions == 3 else np.cross(_AXES["Z"], direction)
    return np.stack([direction, side, np.cross(direction, side)], axis=1)


class Words:
    """One value of a key, read from the left."""

    def __init__(self, text: Text, space: Space, dimensions: int) -> None:
        self.text, self.space, self.dimensions = text, space, dimensions
        self.left = re.findall(r"\([^()]*\)|[^\s()]+", text.content)[::-1]
        self.plane = (np.arange(3) < dimensions).astype(float)
        self.box: Floats | None = None
        """The corners of the last position that was read, if it is uniform in them, or in the space."""
        if len(self.left) > _MOST_WORDS:
            raise text.error(f"a position or a direction may have up to {_MOST_WORDS} words")

    def whole(self, read: Callable[["Words"], Any]) -> Any:
        found = read(self)
        if self.left:
            raise self._unknown(self.left[-1])
        return found

    def _unknown(self, word: str) -> InputError:
        return self.text.error(f"{word[:40]!r} is not supported in {self.text.content[:80]!r}")

    def _takes(self, *words: str) -> str:
        return self.left.pop() if self.left and self.left[-1] in words else ""

    def numbers(self, least: int, most: int) -> list[float]:
        found: list[float] = []
        while (
            self.left
            and len(found) < most
            and (value := as_number(self.left[-1])) is not None
            and abs(value) < 1e9
        ):
            found.append(value)
            self.left.pop()
        if len(found) < least:
            raise (
                self._unknown(self.left[-1])
                if self.left
                else self.text.error(f"{self.text.content[:80]!r} lacks a number")
            )
        return found + [0.0] * (most - len(found))

    def vector(self) -> Floats:
        return np.array(self.numbers(1, 3)) * self.plane

    def position(self) -> Draw:
        draw = self._primitive()
        while word := self._takes("at", "add", "align", "turn", "blur", "to", "or", "if", "flip"):
            draw = self._transformed(draw, word)
        return draw

    def _transformed(self, draw: Draw, word: str) -> Draw:
        box, self.box = self.box, None
        if word in ("at", "to"):
            point = self.vector()
            if word == "to":
                return lambda rng, n: point + (draw(rng, n) - point) * rng.random((n, 1))
            self.box = None if box is None else box + point
            return lambda rng, n: draw(rng, n) + point
        if word in ("add", "or"):
            other, self.box = self._primitive(), None
            if word == "add":
                return lambda rng, n: draw(rng, n) + other(rng, n)
            return lambda rng, n: np.where(rng.random((n, 1)) < 0.5, draw(rng, n), other(rng, n))
        if word == "blur":
            (width,) = self.numbers(1, 1)
            return lambda rng, n: draw(rng, n) + width * rng.normal(size=(n, 3)) * self.plane
        if word == "flip":
            return lambda rng, n: -draw(rng, n)
        if word == "if":
            return accepted(draw, self._condition(), self.text)
        turn = self.rotation()
        return lambda rng, n: np.einsum("ni,nij->nj", points := draw(rng, n), turn(rng, points))

    def _condition(self) -> Callable[[Floats], Any]:
        return condition(self.text._replace(content=self.left.pop() if self.left else ""))

    def _between(self, corners: Floats) -> Draw:
        self.box = corners = corners * self.plane
        return lambda rng, n: corners[0] + (corners[1] - corners[0]) * rng.random((n, 3))

    def _primitive(self) -> Draw:
        if not self.left or as_number(self.left[-1]) is not None:
            return self._between(np.array([self.vector()] * 2))
        word = self.left.pop()
        if word in ("center", "origin"):
            return self._between(np.zeros((2, 3)))
        if word in ("square", "rectangle"):
            half = np.full(3, self.numbers(1, 1)[0]) if word == "square" else self.vector() / 2
            return self._between(np.array([-half, half]))
        draw = self._of_the_space(word) or self._round(word)
        self.box = self.space.corners * self.plane if word in ("inside", "random") else None
        return draw

    def _of_the_space(self, word: str) -> Draw | None:
        space, corners = self.space, self.space.corners.copy()
        if word not in ("inside", "random", "XY", "edge", "surface", "stripe", "gradient", "exponential"):
            return None
        if word == "XY":
            corners[:, 2] = self.numbers(0, 1)[0]
        if word in ("edge", "surface"):
            depth = (
                self.numbers(word == "edge", 1)[0] or np.ptp(corners, axis=0)[: self.dimensions].min() / 20
            )
            if space.shape is None:
                raise self.text.error(f"the periodic space {space.name} has no {word}")
            near = accepted(
                self._between(corners),
                lambda x: np.abs(space.nearest(x)[0] - depth / 2) < depth / 2,
                self.text,
            )
            return near if word == "edge" else lambda rng, n: projected(space, near(rng, n))
        anywhere = self._between(corners)
        if word not in ("stripe", "gradient", "exponential"):
            return accepted(anywhere, space.contains, self.text)
        start, end = self.numbers(2, 2)

        def along_x(rng: np.random.Generator, count: int) -> Floats:
            points, chance = anywhere(rng, count), rng.random(count)
            share = np.sqrt(chance) if word == "gradient" else chance
            points[:, 0] = start + (
                -end * np.log1p(-chance) if word == "exponential" else (end - start) * share
            )
            return points

        return accepted(along_x, space.contains, self.text)

    def _round(self, word: str) -> Draw:
        dimensions, z = self.dimensions, _AXES["Z"] * (self.dimensions == 3)

        def spread(rng: np.random.Generator, count: int, width: float) -> Floats:
            return width * (rng.random((count, 1)) - 0.5)

        if word == "ellipse":
            half = self.vector()
            return lambda rng, n: half * _in_ball(rng, n, dimensions)
        if word not in (
            "ball",
            "sphere",
            "disc",
            "discXZ",
            "discYZ",
            "circle",
            "equator",
            "line",
            "cylinder",
            "arc",
        ):
            raise self._unknown(word)
        size, other = self.numbers(1, 1 if word == "ball" else 2) + [0.0] * (word == "ball")

        def draw(rng: np.random.Generator, n: int) -> Floats:
            if word == "ball":
                return size * _in_ball(rng, n, dimensions)
            if word == "sphere":
                return (size + spread(rng, n, other)) * on_sphere(rng, n, dimensions)
            if word.startswith("disc"):
                flat = size * _in_ball(rng, n, 2) + _AXES["Z"] * spread(rng, n, other)
                return (
                    flat[:, {"disc": [0, 1, 2], "discXZ": [0, 2, 1], "discYZ": [2, 0, 1]}[word]] * self.plane
                )
            if word in ("circle", "equator"):
                ring = (size + spread(rng, n, other * (word == "circle"))) * on_sphere(rng, n, 2)
                return ring + z * spread(rng, n, other)
            if word == "arc":  # Through the origin, where it runs across x, and bent toward −x.
                length, around = spread(rng, n, size), np.roll(on_sphere(rng, n, dimensions - 1), 1, axis=1)
                angle = length * other / (size or 1)
                sideways, back = np.sinc(angle / np.pi), -angle / 2 * np.sinc(angle / (2 * np.pi)) ** 2
                return length * (around * sideways + _AXES["X"] * back)
            return _AXES["X"] * spread(rng, n, size) + other * np.roll(
                _in_ball(rng, n, dimensions - 1), 1, axis=1
            )

        return draw

    def direction(self) -> Oriented:
        draw = self._one_direction()
        while word := self._takes("or", "blur", "if"):
            draw = self._changed_direction(draw, word)
        return draw

    def _changed_direction(self, draw: Oriented, word: str) -> Oriented:
        if word == "or":
            other = self._one_direction()
            return lambda rng, x: np.where(rng.random((len(x), 1)) < 0.5, draw(rng, x), other(rng, x))
        if word == "blur":
            (width,) = self.numbers(1, 1)
            return lambda rng, x: unit(draw(rng, x) + width * rng.normal(size=x.shape) * self.plane)
        test = self._condition()

        def passing(rng: np.random.Generator, points: Floats) -> Floats:
            found = draw(rng, points)
            for _ in range(10 * _FRUITLESS_ROUNDS):
                if not (wrong := ~test(found)).any():
                    return found
                found[wrong] = draw(rng, points[wrong])
            raise self.text.error("found no direction that meets this condition")

        return passing

    def _one_direction(self) -> Oriented:
        dimensions, either_way = self.dimensions, bool(self._takes("parallel"))
        word = self._takes(
            *_AXES,
            *_PLANES,
            "horizontal",
            "vertical",
            "random",
            "orthogonal",
            "radial",
            "antiradial",
            "circular",
            "tangent",
            "normal",
            "inward",
            "outward",
        )
        if word in ("horizontal", "vertical"):
            word, either_way = "XY"[word == "vertical"], True
        if word == "random" or (word == "XY" and dimensions == 2):
            return lambda rng, x: on_sphere(rng, len(x), dimensions)
        axis = _AXES.get(_PLANES.get(word, word)) if word and word != "orthogonal" else self.vector()
        if axis is not None and not np.any(axis * self.plane):
            raise self.text.error(
                f"the direction {self.text.content[:40]!r} is zero in {dimensions} dimensions"
            )

        def draw(rng: np.random.Generator, points: Floats) -> Floats:
            if axis is not None:
                found = np.tile(unit(axis), (len(points), 1))
            else:
                found = (
                    unit(points)
                    if word in ("radial", "antiradial", "circular")
                    else -self.space.nearest(points)[1]
                )
            if word in (*_PLANES, "orthogonal", "circular", "tangent"):
                return _across(rng, found, dimensions)
            sense = rng.choice([-1, 1], (len(points), 1)) if either_way or word == "normal" else 1
            return found * sense * (-1 if word in ("antiradial", "inward") else 1)

        return draw

    def rotation(self) -> Oriented:
        """Each is `[3, 3]`, and a row vector times it is turned."""
        axis = np.array(self.numbers(3, 3)) if self._takes("axis") else _AXES["Z"]
        if word := self._takes("angle", "degree", "off", "none", "identity"):
            angle = (
                self.numbers(1, 1)[0] * (math.pi / 180 if word == "degree" else 1)
                if word in ("angle", "degree")
                else 0
            )
            if self.dimensions == 2 and np.any(axis[:2]):
                raise self.text.error("in two dimensions a rotation is about z")
            matrix = Rotation.from_rotvec(unit(axis) * angle).as_matrix().T
            return lambda _, points: np.tile(matrix, (len(points), 1, 1))
        direction = self.direction()
        return lambda rng, points: frames(rng, direction(rng, points), self.dimensions)


def projected(space: Space, points: Floats) -> Floats:
    distance, normal = space.nearest(points)
    return points - distance[:, None] * normal
