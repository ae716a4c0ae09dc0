"""Putting a machine's cores to work on one large system."""

import sys

import jax
from jax.sharding import Mesh

from jlens.errors import InputError
from jlens.numerics.arguments import whole_number
from jlens.parallel.machine import usable_cores
from jlens.parallel.mesh import for_one_system, make_mesh, offer_cpu_devices

FILAMENTS_A_CORE = 4000
"""With fewer, the cores would spend what they gain on waiting for each other."""

_allowed: int | None = None
_told = False


def use_cores(cores: int | None = None) -> None:
    """From now on, let `run` and the relaxation of a start divide a large system over the CPU's cores.

    Call it before anything else in JAX, which makes its CPU devices only once. A system gets a core for every
    4,000 filaments. A call's own `mesh` still decides, and an accelerator is used as before.

    Args:
        cores: the most to use. By default, all that this process may use within its job or container.
    """
    global _allowed
    count = usable_cores() if cores is None else whole_number("cores", cores)
    offer_cpu_devices(count)
    if jax.default_backend() == "cpu" and jax.local_device_count() < count:
        raise InputError(
            f"JAX has started with {jax.local_device_count()} of the {count} CPU devices that this needs. "
            "Call jlens.use_cores() right after importing jlens; in a notebook, restart the kernel first"
        )
    _allowed = count


def cores_for(filaments: int, cores: int) -> int:
    if jax.default_backend() != "cpu" or jax.distributed.is_initialized():
        return 1
    return max(min(cores, filaments // FILAMENTS_A_CORE), 1)


def mesh_for(filaments: int, given: Mesh | None) -> Mesh | None:
    """The one that was given, or else as many cores as `use_cores` allows and the system can keep busy."""
    if given is None and _allowed is not None:
        given = make_mesh(cores_for(filaments, _allowed))
    return for_one_system(given)


def offer_cores(filaments: int) -> None:
    """For a run that was given no mesh. The first one that could have more cores says how."""
    global _told
    if _allowed is None and not _told and (count := cores_for(filaments, usable_cores())) > 1:
        _told = True
        print(
            f"jlens: This run of {filaments:,} filaments uses one core, and could use {count}. "
            "For that, add `jlens.use_cores()` right after `import jlens`.",
            file=sys.stderr,
        )
