import pytest

from jcrep_jax import read_network


@pytest.fixture
def save(tmp_path):
    def save(content, name="network.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, **options: read_network(save(content), **options)
