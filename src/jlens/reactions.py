"""The reactions that `System.add_reactions` takes.

A rate is in 1/s, over µM once for each solute molecule that the reaction needs. `end` is `"minus"` or
`"plus"`. A `cap` is a solute that sits on an end, such as capping protein, formin or Arp2/3.
"""

import re
from collections.abc import Iterable
from typing import Any

from jaxtyping import ArrayLike

from jlens.core.chemistry import ENDS, MONOMER, Reaction
from jlens.errors import InputError
from jlens.numerics.arguments import switch, whole_number
from jlens.numerics.arrays import shaped

__all__ = [
    "aging",
    "branching",
    "bulk",
    "capping",
    "depolymerization",
    "destruction",
    "nucleation",
    "polymerization",
    "severing",
    "uncapping",
]

_TERM = re.compile(r"\s*([1-9]\d?)?\s*([A-Za-z_]\w*)\s*")


def bulk(equation: str, rate: ArrayLike) -> Reaction:
    """Mass action between solutes, such as `"2 A + B -> C"`. Either side may be empty.

    Events per volume are `rate` times the product of the reactants' concentrations, so `"2 A -> B"` uses up A
    at 2 · rate · [A]², and `"-> A"` has a rate in µM/s.

    Args:
        equation: with the names of solutes.
        rate: µM/s over the product of the reactants' µM.
    """
    sides = equation.split("->") if isinstance(equation, str) else []
    terms = [[_TERM.fullmatch(term) for term in side.split("+")] if side.strip() else [] for side in sides]
    if len(sides) != 2 or not any(terms) or not all(map(all, terms)):
        raise InputError(f"{equation!r} is not an equation like '2 A + B -> C', with one arrow")
    reactants, products = ([t[2] for t in side if t for _ in range(int(t[1] or 1))] for side in terms)
    return _make("bulk", rate, reactants, products)


def polymerization(
    end: str, rate: ArrayLike, *, cap: str | None = None, source: str | None = None, aged: bool = False
) -> Reaction:
    """An end gains a monomer, and more slowly under a load.

    Args:
        end: `"plus"` or `"minus"`.
        rate: 1/(µM·s).
        cap: the solute that the end must carry; by default it must be bare.
        source: the solute that the monomer comes from; by default the polymer's.
        aged: whether the monomer comes aged.
    """
    return _make(
        "polymerization",
        rate,
        [_or_monomer(source)],
        end=end,
        cap=cap,
        aged=switch("aged", False if aged is None else aged),
    )


def depolymerization(
    end: str, rate: ArrayLike, *, cap: str | None = None, into: str | None = None, aged: bool | None = None
) -> Reaction:
    """An end loses its last monomer, unless only a nucleus is left.

    Args:
        end: `"plus"` or `"minus"`.
        rate: 1/s.
        cap: the solute that the end must carry; by default it must be bare.
        into: the solute that gains the monomer; by default the polymer's.
        aged: true or false for only an aged or only a fresh monomer; by default any.
    """
    return _make("depolymerization", rate, products=[_or_monomer(into)], end=end, cap=cap, aged=aged)


def capping(end: str, cap: str, rate: ArrayLike) -> Reaction:
    """A bare end binds a solute. It then has only the reactions that name that cap.

    Args:
        end: `"plus"` or `"minus"`.
        cap: the name of the solute.
        rate: 1/(µM·s).
    """
    return _make("capping", rate, [cap], end=end, cap=cap)


def uncapping(end: str, cap: str, rate: ArrayLike) -> Reaction:
    """An end lets go of its cap. A branch that hung from it comes off.

    Args:
        end: `"plus"` or `"minus"`.
        cap: the name of the solute.
        rate: 1/s.
    """
    return _make("uncapping", rate, products=[cap], end=end, cap=cap)


def nucleation(rate: ArrayLike, *, order: int = 2, cap: str | None = None, end: str = "plus") -> Reaction:
    """Free monomers form a nucleus.

    Args:
        rate: times [monomer]^order, it gives µM/s.
        order: a whole number.
        cap: a solute, such as formin, to whose concentration the rate is also proportional.
        end: `"plus"` or `"minus"`, on which the cap stays.
    """
    monomers = [MONOMER] * whole_number("order", order, 0, 5)
    return _make("nucleation", rate, monomers + ([] if cap is None else [cap]), end=end, cap=cap)


def destruction(rate: ArrayLike, *, into: str | None = None) -> Reaction:
    """A filament that has shrunk to a nucleus dissolves, and frees its caps. Without this, it stays.

    Args:
        rate: 1/s.
        into: the solute that gains its monomers; by default the polymer's.
    """
    return _make("destruction", rate, products=[_or_monomer(into)], end="minus")


def aging(rate: ArrayLike) -> Reaction:
    """Each fresh monomer in a filament becomes aged, as by the hydrolysis of its ATP or GTP.

    Args:
        rate: 1/s.
    """
    return _make("aging", rate)


def severing(rate: ArrayLike, *, by: str | None = None, aged: bool | None = None) -> Reaction:
    """A filament breaks beside a monomer, if both parts are at least a nucleus.

    Args:
        rate: 1/s for each monomer, or with `by` 1/(µM·s).
        by: a solute, such as cofilin, which is not used up.
        aged: true or false for only aged or only fresh monomers; by default any.
    """
    catalyst = [] if by in (None, "") else [by]
    return _make("severing", rate, catalyst, catalyst, aged=aged)


def branching(cap: str, rate: ArrayLike, *, aged: bool | None = None) -> Reaction:
    """A solute starts a filament on a monomer of another, and holds its minus end there.

    Args:
        cap: the name of the solute, such as Arp2/3.
        rate: 1/(µM²·s). For each monomer it is multiplied by [cap] · [free monomer].
        aged: true or false for only aged or only fresh monomers; by default any.
    """
    return _make("branching", rate, [cap, MONOMER], end="minus", cap=cap, aged=aged)


def _or_monomer(solute: str | None) -> str:
    return MONOMER if solute is None else solute


def _make(
    kind: str, rate: ArrayLike, reactants: Iterable[str] = (), products: Iterable[str] = (), **switches: Any
) -> Reaction:
    if switches.get("end", ENDS[0]) not in ENDS:
        raise InputError(f"end must be 'minus' or 'plus', not {switches['end']!r}")
    if switches.get("aged") is not None:
        switches["aged"] = switch("aged", switches["aged"])
    reaction = Reaction(shaped("rate", rate, ()), kind, tuple(reactants), tuple(products), **switches)
    for name in (*reaction.reactants, *reaction.products, _or_monomer(reaction.cap)):
        if not isinstance(name, str) or (name == MONOMER == switches.get("cap")):
            raise InputError(f"a solute is given by its name, not by {name!r}")
    return reaction
