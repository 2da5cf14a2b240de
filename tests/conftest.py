import gc
import os
from functools import cache
from importlib.metadata import version
from pathlib import Path

import pytest

os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
if version("jaxlib").startswith("0.10."):  # These compile sooner, but an unknown flag is fatal.
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )
# Tracing makes millions of lasting objects, which Python would scan for garbage again and again.
gc.set_threshold(100_000)


@cache
def kind_of_program():
    """JAX would otherwise keep a program as the first test to run it had it compiled."""
    import jax

    return jax.make_user_context()


def optimise(is_wanted):
    """Without LLVM's optimisations, a program compiles in under half the time, and runs slowly."""
    import jax

    kind_of_program().set_global(is_wanted)
    jax.config.update("jax_disable_most_optimizations", not is_wanted)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not is_wanted)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker runs a whole file, whose tests share programs. The short files of io/ go last."""
    for item in items:
        if item.get_closest_marker("xdist_group") is None:
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
    items.sort(key=lambda item: item.nodeid.startswith("tests/io/"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    mark = item.get_closest_marker("optimised")
    optimise(mark is not None and all(mark.args))


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("JCREP_DATA_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JCREP_DATA_DIR to the folder of public networks")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps tests out of the user's cache, and compiles each program once for all workers."""
    import jax

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["JCREP_CACHE_DIR"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="session")
def planted():
    """A small network with two clear communities, and its parameters."""
    import jcrep_jax as jc

    return jc.generate(40, 2, avg_degree=16, eta=6, seed=3)


@pytest.fixture(scope="session")
def map_fit(planted):
    import jcrep_jax as jc

    was_wanted = kind_of_program().value
    optimise(False)  # To the last digit, whichever test asks first.
    fit = jc.fit(planted[0], 2, prior=jc.Prior(), restarts=3)
    optimise(was_wanted)
    return fit
