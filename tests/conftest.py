import gc
import os
from pathlib import Path

import pytest

os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tracing makes millions of lasting objects, which Python would scan for garbage again and again.
gc.set_threshold(100_000)


def optimise(is_wanted):
    """Without LLVM's optimisations, a program compiles four times as fast, and runs far slower."""
    import jax

    jax.config.update("jax_disable_most_optimizations", not is_wanted)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not is_wanted)
    # This keeps the two kinds apart on disk. In memory, a program stays as it was first compiled.
    jax.config.update("jax_optimization_level", "UNKNOWN" if is_wanted else "O0")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    optimise(item.get_closest_marker("unoptimised") is None)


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

    was_wanted = os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] == "False"
    optimise(True)  # To the last digit, whichever test asks first.
    fit = jc.fit(planted[0], 2, prior=jc.Prior(), restarts=3)
    optimise(was_wanted)
    return fit
