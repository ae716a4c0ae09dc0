"""The parameters of each kind of motor."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jlens.core import head_options
from jlens.core.law import Law
from jlens.errors import InputError
from jlens.numerics.arguments import switch, whole_number
from jlens.numerics.arrays import real, shaped

PerHead = ArrayLike | Sequence[ArrayLike]

FACTORS = ("speed_factor", "binding_factor", "unbinding_factor")
LAWS = ("force_velocity", "unbinding", *FACTORS)
BINDING_RATES = ("single_binding_rate", "double_binding_rate")
OPTIONAL = (
    *BINDING_RATES,
    *("binding_range", "binding_jump", "unbinding_force", "step_size", "mobility", "anchor_velocity"),
)
"""Columns that act only in species that were built with them."""


def _in_earlier_files(row: Any) -> dict[str, Any]:
    """Metadata for a column that earlier files lack: what each species gets. Floats make an array."""

    def absent(others: dict[str, Any]) -> Any:
        rows = (row,) * len(others["tag"])
        return real(np.reshape(rows, (-1, *np.shape(row)))) if isinstance(row, float | list) else rows

    return {"absent": absent}


class Species(eqx.Module):
    """A table with one row for each kind of motor. `motor` describes the columns."""

    max_speed: Float[Array, "species 2"]
    antiparallel_speed: Float[Array, "species 2"]
    stall_force: Float[Array, " species"]
    speed_limit: Float[Array, " species"] = eqx.field(metadata=_in_earlier_files(1.0))
    stiffness: Float[Array, " species"]
    rest_length: Float[Array, " species"]
    capture_radius: Float[Array, " species"]
    site_density: Float[Array, " species"]
    single_association: Float[Array, "species 2"]
    double_association: Float[Array, "species 2"]
    single_off_rate: Float[Array, "species 2"]
    double_off_rate: Float[Array, "species 2"]
    end_off_rate: Float[Array, "species 2"] = eqx.field(metadata=_in_earlier_files([0.0, 0.0]))
    energy_factor: Float[Array, " species"]
    unbinding_length: Float[Array, " species"]
    parallel_ratio: Float[Array, " species"]
    unbound_diffusivity: Float[Array, " species"]
    single_diffusivity: Float[Array, "species 2"]
    double_diffusivity: Float[Array, "species 2"]
    step_size: Float[Array, " species"] = eqx.field(metadata=_in_earlier_files(0.0))
    binding_jump: Float[Array, " species"] = eqx.field(metadata=_in_earlier_files(0.0))
    single_binding_rate: Float[Array, "species 2"] = eqx.field(metadata=_in_earlier_files([0.0, 0.0]))
    double_binding_rate: Float[Array, "species 2"] = eqx.field(metadata=_in_earlier_files([0.0, 0.0]))
    binding_range: Float[Array, "species 2"] = eqx.field(metadata=_in_earlier_files([0.0, 0.0]))
    end_zone: Float[Array, "species 2"] = eqx.field(metadata=_in_earlier_files([0.1, 0.1]))
    unbinding_force: Float[Array, "species 2"] = eqx.field(metadata=_in_earlier_files([0.0, 0.0]))
    mobility: Float[Array, "species 2"] = eqx.field(metadata=_in_earlier_files([0.0, 0.0]))
    anchor_velocity: Float[Array, "species 3"] = eqx.field(metadata=_in_earlier_files([0.0, 0.0, 0.0]))
    force_velocity: tuple[Law | None, ...]
    unbinding: tuple[Law | None, ...]
    speed_factor: tuple[Law | None, ...] = eqx.field(metadata=_in_earlier_files(None))
    binding_factor: tuple[Law | None, ...] = eqx.field(metadata=_in_earlier_files(None))
    unbinding_factor: tuple[Law | None, ...] = eqx.field(metadata=_in_earlier_files(None))
    tag: tuple[int, ...] = eqx.field(static=True)
    """The number of each species in `.dat` files."""
    end_pausing: tuple[bool, ...] = eqx.field(static=True)
    fixed_head: tuple[bool, ...] = eqx.field(static=True)
    force_drift: tuple[tuple[bool, bool], ...] = eqx.field(static=True)
    binding_volume: tuple[bool, ...] = eqx.field(static=True)
    surface_tether: tuple[bool, ...] = eqx.field(static=True)
    has_antiparallel_speed: tuple[bool, ...] = eqx.field(static=True)
    """Where false, `max_speed` holds between antiparallel filaments too."""
    has_end_off_rate: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    has_step_size: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    has_binding_jump: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    has_single_binding_rate: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    has_double_binding_rate: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    has_binding_range: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    has_unbinding_force: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    has_mobility: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    has_anchor_velocity: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    between_axes: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    binds: tuple[tuple[int, int], ...] = eqx.field(static=True, metadata=_in_earlier_files((-1, -1)))
    alignment: tuple[tuple[float, float], ...] = eqx.field(
        static=True, metadata=_in_earlier_files((-1.0, 1.0))
    )
    binds_past_end: tuple[tuple[int, int], ...] = eqx.field(static=True, metadata=_in_earlier_files((0, 0)))
    binds_near_end: tuple[tuple[int, int], ...] = eqx.field(static=True, metadata=_in_earlier_files((0, 0)))
    follows_end: tuple[tuple[int, int], ...] = eqx.field(static=True, metadata=_in_earlier_files((0, 0)))
    """These five are as `core.head_options` reads them."""
    walks_off: tuple[tuple[bool, bool], ...] = eqx.field(
        static=True, metadata=_in_earlier_files((False, False))
    )
    holds_shrinking_end: tuple[tuple[bool, bool], ...] = eqx.field(
        static=True, metadata=_in_earlier_files((False, False))
    )
    same_filament: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    release_together: tuple[bool, ...] = eqx.field(static=True, metadata=_in_earlier_files(False))
    site_group: tuple[int, ...] = eqx.field(static=True, metadata=_in_earlier_files(-1))
    """-1 where a site has room for any number of heads."""

    @property
    def count(self) -> int:
        return len(self.tag)

    def has_laws(self, *names: str) -> bool:
        return any(law is not None for name in names for law in getattr(self, name))


def motor(
    *,
    max_speed: PerHead = 0.0,
    antiparallel_speed: PerHead | None = None,
    stall_force: ArrayLike = 5.0,
    speed_limit: ArrayLike = 1.0,
    stiffness: ArrayLike = 100.0,
    rest_length: ArrayLike = 0.05,
    capture_radius: ArrayLike = 0.038,
    site_density: ArrayLike = 400.0,
    single_association: PerHead = 10.0,
    double_association: PerHead = 10.0,
    single_off_rate: PerHead = 1.0,
    double_off_rate: PerHead = 1.0,
    end_off_rate: PerHead | None = None,
    energy_factor: ArrayLike = 0.5,
    unbinding_length: ArrayLike = 0.0,
    parallel_ratio: ArrayLike = 1.0,
    unbound_diffusivity: ArrayLike = 1.0,
    single_diffusivity: PerHead = 0.0,
    double_diffusivity: PerHead = 0.0,
    step_size: ArrayLike | None = None,
    binding_jump: ArrayLike | None = None,
    single_binding_rate: PerHead | None = None,
    double_binding_rate: PerHead | None = None,
    binding_range: PerHead | None = None,
    unbinding_force: PerHead | None = None,
    mobility: PerHead | None = None,
    anchor_velocity: ArrayLike | Sequence[float] | None = None,
    force_velocity: Callable[..., Array] | None = None,
    unbinding: Callable[..., Array] | None = None,
    speed_factor: Callable[..., Array] | None = None,
    binding_factor: Callable[..., Array] | None = None,
    unbinding_factor: Callable[..., Array] | None = None,
    end_pausing: bool = False,
    fixed_head: bool = False,
    force_drift: bool | Sequence[bool] = False,
    binding_volume: bool = False,
    surface_tether: bool = False,
    between_axes: bool = False,
    binds: Any = None,
    alignment: Sequence[float] | None = None,
    binds_past_end: head_options.Ends = None,
    binds_near_end: head_options.Ends = None,
    end_zone: PerHead = 0.1,
    follows_end: head_options.Ends = None,
    holds_shrinking_end: bool | Sequence[bool] = False,
    walks_off: bool | Sequence[bool] = False,
    same_filament: bool = False,
    release_together: bool = False,
    site_group: int | None = None,
    tag: int | None = None,
) -> Species:
    """One kind of motor; the defaults are a passive crosslinker. A pair sets heads 0 and 1 apart.

    Args:
        max_speed: µm/s with no load, positive toward the plus end.
        antiparallel_speed: µm/s while crosslinking antiparallel filaments, if that differs.
        stall_force: pN.
        speed_limit: in units of `max_speed`. Above 1, the linear law goes on under a load that helps.
        stiffness: of the tether, pN/µm.
        rest_length: of the tether, between filament surfaces, µm.
        capture_radius: within which an unbound motor binds, µm. Raised to its diffusion length in a step.
        site_density: of binding sites along a filament, 1/µm.
        single_association: constant for the first head to bind, 1/µM.
        double_association: constant for the second head; dimensionless, or 1/µM with `binding_volume`.
        single_off_rate: of a lone bound head, 1/s.
        double_off_rate: of each head of a relaxed crosslink, 1/s.
        end_off_rate: of a head that waits at an end, for the other two, 1/s. It implies `end_pausing`.
        energy_factor: the share of the tether's energy that speeds unbinding, from 0 to below 1.
        unbinding_length: µm; positive makes a slip bond and negative a catch bond.
        parallel_ratio: the rate of crosslinking parallel filaments over that for antiparallel ones.
        unbound_diffusivity: µm²/s.
        single_diffusivity: of a lone head along its filament, µm²/s.
        double_diffusivity: of each head of a crosslink, µm²/s.
        step_size: µm. Heads then walk in steps of this length at random times, at the same mean speed.
        binding_jump: µm. As in AFINES, a head jumps up to this far to bind, and back to let go. So tension
            slows both, by up to half, and the ends of rods and segments draw heads from beyond them.
        single_binding_rate, double_binding_rate: 1/s at which the first and the second head bind a filament
            in reach, in place of the two associations. They need a `binding_range` or a `binding_jump`.
        binding_range: µm. As in Cytosim, a head binds within this, at the nearest point, whatever the energy.
        unbinding_force: pN. A crosslink's off-rate is multiplied by exp(|tension| / this), unless it is 0.
        mobility: µm/(pN·s) at which a head slides under its load, on top of its walking.
        anchor_velocity: `[3]` µm/s of a head that is fixed in space.
        force_velocity: `f(max_speed, load, stall_force) -> speed` in place of the linear law. The load
            is in pN along the walking direction, so negative when it hinders. See also `Law`.
        unbinding: `f(double_off_rate, tension) -> rate` for the heads of a crosslink. The binding rate
            stays as it is, so detailed balance is then up to the law.
        speed_factor, binding_factor, unbinding_factor: each `f(position, time) -> factor` on the speed with
            no load, on every rate of binding, or on every off-rate. `position` is `[motors, 3]` µm within
            the periodic box, and `time` in s. Light or ATP is a parameter of such a `Law`.
        end_pausing: a head waits at a filament's end instead of letting go.
        fixed_head: head 0 never steps, binds or unbinds. With no filament it is fixed in space.
        force_drift: the tether's force drags a diffusing head along its filament.
        binding_volume: divide the crosslinking rate by the volume that the free head explores.
        surface_tether: measure the tether between filament surfaces (aLENS's `lookupType: 1`).
        between_axes: `rest_length` is between the filaments' axes, with no `filament_diameter` added.
        binds: the groups of filaments, from 0 to 30, that its heads may hold, or a list for each head.
        alignment: the least and the largest cosine between two filaments that it crosslinks.
        binds_past_end: `"minus"`, `"plus"` or `"both"`. With a `binding_range`, it binds from beyond it.
        binds_near_end, end_zone: `"minus"` or `"plus"`, and the µm from that end within which alone it binds.
        follows_end: `"minus"` or `"plus"`. A bound head goes to that end, and stays there as it moves.
        holds_shrinking_end: a head that an end passes goes along with it, instead of letting go.
        walks_off: of a species with `end_pausing`, the heads that let go at an end all the same.
        same_filament: the second head may bind another segment of the chain that the first holds.
        release_together: when a head of a crosslink lets go, so does the other.
        site_group: a site, 1/`site_density` long, holds one head of all the species that give this number.
        tag: the species' number in `.dat` files; by default the lowest that is free.
    """
    given = dict(locals())
    given["has_antiparallel_speed"] = antiparallel_speed is not None
    if antiparallel_speed is None:
        given["antiparallel_speed"] = max_speed
    given["end_pausing"] = switch("end_pausing", end_pausing) or end_off_rate is not None
    if any(given[name] is not None for name in BINDING_RATES):
        given |= {name: 0.0 for name in BINDING_RATES if given[name] is None}
    _check_binding_law(given)
    for name in ("end_off_rate", *OPTIONAL):
        given[f"has_{name}"], given[name] = (
            given[name] is not None,
            0.0 if given[name] is None else given[name],
        )
    if switch("release_together", release_together) and switch("fixed_head", fixed_head):
        raise InputError("a fixed head never lets go, so release_together cannot go with fixed_head")
    if anchor_velocity is not None and not switch("fixed_head", fixed_head):
        raise InputError("anchor_velocity is that of a head which is fixed in space, so it needs fixed_head")
    columns: dict[str, Any] = {
        "site_group": (-1 if site_group is None else whole_number("site_group", site_group, 0),),
        "tag": (-1 if tag is None else whole_number("tag", tag, -math.inf),),
        "force_drift": (head_options.switches("force_drift", force_drift),),
        "holds_shrinking_end": (head_options.switches("holds_shrinking_end", holds_shrinking_end),),
        "walks_off": (head_options.switches("walks_off", walks_off),),
        "binds": (head_options.group_masks(binds),),
        "alignment": (head_options.cosines(alignment),),
        "binds_past_end": (head_options.ends("binds_past_end", binds_past_end, both=True),),
        "binds_near_end": (head_options.ends("binds_near_end", binds_near_end),),
        "follows_end": (head_options.ends("follows_end", follows_end),),
        "anchor_velocity": shaped("anchor_velocity", given["anchor_velocity"], (1, 3)),
    }
    for name in LAWS:
        law = given[name]
        columns[name] = (law if law is None or isinstance(law, Law) else Law(law),)
    for field in dataclasses.fields(Species):
        if field.name in columns:
            continue
        value = given[field.name]
        if field.metadata.get("static"):
            columns[field.name] = (switch(field.name, value),)
        else:
            columns[field.name] = shaped(field.name, value, (1, 2) if field.name in PER_HEAD else (1,))
    return Species(**columns)


def _check_binding_law(given: dict[str, Any]) -> None:
    has_rate, has_range, jumps = (
        given[name] is not None for name in (BINDING_RATES[0], "binding_range", "binding_jump")
    )
    if has_range and (jumps or not has_rate):
        raise InputError(
            "a binding_range needs a single_binding_rate or a double_binding_rate, and no binding_jump"
        )
    if has_rate and not (has_range or jumps):
        raise InputError("a binding rate needs a binding_range or a binding_jump, within which it holds")
    if given["binds_past_end"] is not None and not has_range:
        raise InputError("binds_past_end needs a binding_range")


PER_HEAD = frozenset(
    {"max_speed", "antiparallel_speed", "end_off_rate", "binding_range", "end_zone", "unbinding_force"}
    | {"mobility", *BINDING_RATES}
    | {
        f"{heads}_{name}"
        for heads in ("single", "double")
        for name in ("association", "off_rate", "diffusivity")
    }
)


def has_conditions(table: Species) -> bool:
    """Whether any head minds a filament's group, its angle or its ends."""
    ends = np.any([table.binds_past_end, table.binds_near_end, table.follows_end, table.walks_off])
    return bool(ends or set(table.binds) - {(-1, -1)} or set(table.alignment) - {(-1, 1)})


def combine(tables: Sequence[Species]) -> Species:
    """One table with the rows of all, in order. Species with no tag get the lowest free ones."""
    template = motor()
    columns: dict[str, Any] = {}
    for field in dataclasses.fields(Species):
        parts = [getattr(table, field.name) for table in tables]
        example = getattr(template, field.name)
        if isinstance(example, tuple):
            columns[field.name] = sum(parts, ())
        else:
            traced = any(isinstance(part, jax.core.Tracer) for part in parts)
            empty = np.asarray(np.zeros((0, *example.shape[1:])), example.dtype)
            columns[field.name] = real((jnp if traced else np).concatenate([empty, *parts]))
    free = (tag for tag in range(2 * len(columns["tag"])) if tag not in columns["tag"])
    tags = tuple(next(free) if tag < 0 else tag for tag in columns["tag"])
    return Species(**{**columns, "tag": tags})


class SpeciesLookup:
    """The columns of a species table, looked up for some motors: `[motors]`, or `[2, motors]` by head.

    With `index=None` the motors are one of each species. With a `head`, every column is `[motors]`.
    """

    def __init__(self, table: Species, index: Array | None = None, head: int | None = None) -> None:
        self.table, self.head = table, head
        self.index = np.arange(table.count, dtype=np.int32) if index is None else index

    def __getattr__(self, name: str) -> Array:
        column = getattr(self.table, name)
        if isinstance(column, tuple):
            column = np.array(column)
            column = column.astype(np.int32) if column.dtype.kind == "i" else column
        return self.lookup(column.T)

    @property
    def pauses(self) -> Array:
        """Whether this head of each motor waits at an end."""
        return self.end_pausing & ~self.walks_off if np.any(self.table.walks_off) else self.end_pausing

    @property
    def heads(self) -> tuple["SpeciesLookup", "SpeciesLookup"]:
        return SpeciesLookup(self.table, self.index, 0), SpeciesLookup(self.table, self.index, 1)  # type: ignore[arg-type]

    def by_head(self, values: Array) -> Array:
        """One value for each motor, shaped to meet a column that has one for each head."""
        return values[None] if self.head is None else values

    def lookup(self, values: Any) -> Array:
        """The entries of these motors in an array that is `[species]` or `[2, species]`."""
        if values.ndim == 2 and self.head is not None:
            values = values[self.head]
        shape = (*values.shape[:-1], *self.index.shape)
        if isinstance(values, np.ndarray) and (values == values[..., :1]).all():
            values = values[..., :1]
        if values.shape[-1] > 4:
            return jnp.asarray(values)[..., self.index]
        # A few selects vectorise, and a gather does not.
        entries = [values[..., k] for k in range(values.shape[-1])]
        if values.ndim > 1:
            entries = [entry.reshape(values.shape[:-1] + (1,) * self.index.ndim) for entry in entries]
        result = jnp.broadcast_to(entries[0], shape)
        for k, entry in enumerate(entries[1:], 1):
            result = jnp.where(jnp.broadcast_to(self.index == k, shape), entry, result)
        return result

    def apply(self, laws: tuple[Law | None, ...], default: Array, *arguments: Array) -> Array:
        """`default`, replaced by `law(*arguments)` for the motors whose species has a law of its own."""
        for k, law in enumerate(laws):
            if law is not None:
                mine = jnp.broadcast_to(self.index == k, default.shape)
                # Other species' values could make this law's derivative NaN, which `where` would not hide.
                own = [
                    jnp.where(mine, argument, jax.lax.stop_gradient(argument))
                    for argument in jnp.broadcast_arrays(*arguments)
                ]
                default = jnp.where(mine, law(*own), default)
        return default
