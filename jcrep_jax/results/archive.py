"""`.npz` files: written atomically, and read without pickles."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from jcrep_jax.errors import InputError
from jcrep_jax.io import atomic_write
from jcrep_jax.memory import require_memory


def write_archive(
    path: str | PathLike, arrays: Mapping[str, object], *, compress: bool = True
) -> None:
    plain = {name: np.asarray(array) for name, array in arrays.items()}
    # Beyond this size deflating takes longer than the fit's last iterations, and saves little.
    compress = compress and sum(array.nbytes for array in plain.values()) < 50e6
    with atomic_write(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, array in plain.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            # Estimates and draws are noise to a compressor, which would be slow to save a tenth.
            if compress and array.dtype.kind != "f":
                entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@contextmanager
def reading(path: str | PathLike) -> Iterator[None]:
    """Report any fault met in a file's contents as an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot load {path}. {error}") from error
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from error
    # Damage surfaces as almost any exception of zipfile, zlib, json, NumPy or pandas.
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged, or is not a saved result: {cause}") from error


def read_archive(path: str | PathLike) -> dict[str, NDArray]:
    with reading(path), zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        require_memory(unpacked, "Unpacking it", "Open it on a larger machine.")
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(
                    member, allow_pickle=False
                )
        return arrays
