import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

TESTS = Path(__file__).parent
PHYSICS = ("physics", "numerics", "geometry", "loop", "mean_field", "io/alens")
SLOWEST = """
    test_manual test_notebooks gradients/test_means cli/test_demo parallel/test_processes parallel/test_mesh
    test_site cli/test_run_file physics/chemistry/test_growth
    fitting/test_optimise fitting/test_measurements assays/test_assays
    physics/chemistry/test_whole_steps loop/test_division physics/forces/test_chains
    physics/mechanics/test_derivatives physics/forces/test_potentials loop/test_rollout
    physics/mechanics/test_ties physics/forces/test_protocol loop/test_callers_mesh io/alens/test_agreement
    physics/chemistry/test_polymers physics/test_step physics/test_long_steps
    physics/motors/test_clocks physics/forces/test_boundaries
""".split()  # noqa: SIM905

# Compiling dominates the suite, so workers and subprocesses share one cache. JAX's own threshold of 1 s would
# leave out most unoptimised programs; under 0.1 s, reading one is hardly quicker than compiling it.
for _name, _type, _default in (
    ("jax_compilation_cache_dir", str, TESTS.parent / "build" / "jax-cache"),
    ("jax_persistent_cache_min_compile_time_secs", float, 0.1),
):
    jax.config.update(_name, _type(os.environ.setdefault(_name.upper(), str(_default))))
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)

# Unoptimised code compiles in a third of the time. With `XLA_FLAGS=` it is the code that users run.
_QUICK = "--xla_backend_optimization_level=0"
if jax.__version__.startswith("0.10."):  # XLA aborts on a flag that it no longer has.
    _QUICK += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _QUICK)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_report_header():
    return f"XLA_FLAGS: {os.environ['XLA_FLAGS'] or 'none, so the code is optimised'}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Mark the physics, and put the slowest files first, so that the workers finish together."""
    rank = {TESTS / f"{name}.py": k for k, name in enumerate(SLOWEST)}
    for item in items:
        if any(item.path.is_relative_to(TESTS / folder) for folder in PHYSICS):
            item.add_marker("physics")
    if not hasattr(config, "workerinput"):
        return
    # Folders that simulate little go last, where their short files fill the gaps.
    light = [TESTS / name for name in ("core", "io", "numerics", "scenarios", "experiments")]
    items.sort(key=lambda item: (rank.get(item.path, len(rank)), any(map(item.path.is_relative_to, light))))


@pytest.fixture(autouse=True)
def room_for_programs():
    """Each compiled step maps thousands of pieces of memory, and Linux kills a process at 65,530."""
    yield
    if (maps := Path("/proc/self/maps")).exists() and maps.read_bytes().count(b"\n") > 25_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def optimised(monkeypatch):
    """Subprocesses compile as they do for users. That pays where they run for longer than they compile."""
    monkeypatch.setenv("XLA_FLAGS", "")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference decks and data that may lie beside the checkout."""
    folder = TESTS.parents[1] / "shared"
    if not (folder / "decks").is_dir():
        pytest.skip("the reference decks in ../shared are not here")
    return folder
