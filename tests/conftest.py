import os
from pathlib import Path

import pytest

os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("JCREP_DATA_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JCREP_DATA_DIR to the folder of public networks")
    return Path(folder)
