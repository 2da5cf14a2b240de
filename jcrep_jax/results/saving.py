"""A result's `.npz`: written atomically, read without pickles, and holding its network."""

import json
import zipfile
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jcrep_jax.checks import require_memory
from jcrep_jax.errors import InputError, InputWarning, warn
from jcrep_jax.io import atomic_write
from jcrep_jax.network import HiddenBlocks, Network
from jcrep_jax.network.core import Origin

# `.npz` files: written atomically, and read without pickles.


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


# A Network as named arrays inside a saved result.


def json_array(value: object) -> NDArray:
    """JSON as bytes, since NumPy would spend four bytes on each character of a string."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def from_json_array(array: NDArray) -> Any:
    return json.loads(array.tobytes())


def pack_network(net: Network) -> dict[str, NDArray]:
    as_text: set[str] = set()
    plain = set(map(type, net.nodes)) <= {str, int}
    labels = net.nodes if plain else [_to_json(label, as_text) for label in net.nodes]
    attributes, changing = _pack_columns(net.attributes, as_text), net.changing_attributes
    by_wave = [
        _pack_columns(x.attributes[changing], as_text) for x in net.layers.values() if changing
    ]
    group_names = [_to_json(name, as_text) for name in net.group_names]
    if as_text:
        kinds = ", ".join(sorted(as_text))
        warn(f"Labels or attributes of type {kinds} are saved as text.", InputWarning)
    description = {
        "labels": labels,
        "attributes": attributes,
        "wave_attributes": by_wave,
        "layers": list(net.layers),
        "is_panel": net.is_panel,
        "cap": net.cap,
        "notes": net.notes,
        "warnings": net.warnings,
        "group_names": group_names,
    }
    arrays = {"nodes": label_array(net.nodes), "network": json_array(description)}
    arrays |= _pack_ties(net, "ties")
    arrays |= _pack_ties(net.by_target, "by_target") if net.by_target else {}
    arrays |= {"names_given": net.names_given} if net.cap else {}
    if net.group_codes is not None:
        arrays["group_codes"] = net.group_codes
    if len(net.impossible_sources):
        arrays["impossible"] = np.stack([net.impossible_sources, net.impossible_targets])
    if net.exposure is not None:
        arrays["exposure"] = net.exposure
    for number, layer in enumerate(net.layers.values()):
        arrays |= _pack_ties(layer, f"layer_{number}")
        if len(layer.impossible_sources) > len(net.impossible_sources):
            ends = layer.impossible_sources, layer.impossible_targets
            arrays[f"layer_{number}_impossible"] = np.stack(ends)
    return arrays


def unpack_network(arrays: Mapping[str, NDArray]) -> Network:
    description = from_json_array(arrays["network"])
    nodes = tuple(map(_from_json, description["labels"]))
    shared: dict[str, Any] = {"attributes": _unpack_columns(description["attributes"])}
    if "group_codes" in arrays:
        names = list(map(_from_json, description["group_names"]))
        shared["groups"] = [names[code] for code in arrays["group_codes"].tolist()]
    if "impossible" in arrays:
        shared["impossible"] = tuple(arrays["impossible"])
    layers = {
        name: Network(nodes, **shared | _unpack_ties(arrays, f"layer_{number}"))
        for number, name in enumerate(description["layers"])
    }
    for name, own in zip(layers, description.get("wave_attributes", ()), strict=False):
        layers[name] = layers[name].replace(attributes=_unpack_columns(own))
    ties = _unpack_ties(arrays, "ties")
    ties |= {"cap": description.get("cap"), "names_given": arrays.get("names_given")}
    if "by_target_edges" in arrays:
        ties["by_target"] = Network(nodes, **shared | _unpack_ties(arrays, "by_target"))
    shared |= {"exposure": arrays.get("exposure"), "is_panel": description.get("is_panel", False)}
    net = Network(nodes, layers=layers, notes=description["notes"], **shared, **ties)
    return net.replace(origin=Origin(warnings=tuple(description.get("warnings", ()))))


def label_array(nodes: tuple[Hashable, ...]) -> NDArray:
    """The labels for readers that have only NumPy: integers where all are, and otherwise text."""
    if all(type(label) is int and abs(label) < 2**63 for label in nodes):
        return np.array(nodes, np.int64)
    return np.array([str(label) for label in nodes])


def _pack_columns(table: pd.DataFrame, as_text: set[str]) -> list[list[object]]:
    return [
        [_to_json(name, as_text), str(column.dtype), [_to_json(x, as_text) for x in column]]
        for name, column in table.items()
    ]


def _unpack_columns(packed: list[Any]) -> pd.DataFrame | None:
    columns = {
        _from_json(name): pd.Series(list(map(_from_json, values)), dtype=object).astype(dtype)
        for name, dtype, values in packed
    }
    return pd.DataFrame(columns) if columns else None


def _pack_ties(net: Network, prefix: str) -> dict[str, NDArray]:
    arrays = {
        "edges": np.stack([net.sources, net.targets]),
        "unobserved": np.stack([net.unobserved_sources, net.unobserved_targets]),
        "weights": net.weights,
        **(net.hidden_blocks._asdict() if net.hidden_blocks else {}),
    }
    return {f"{prefix}_{name}": array for name, array in arrays.items() if array is not None}


def _unpack_ties(arrays: Mapping[str, NDArray], prefix: str) -> dict[str, Any]:
    sources, targets = arrays[f"{prefix}_edges"]
    blocks = [arrays.get(f"{prefix}_{name}") for name in HiddenBlocks._fields]
    own = arrays.get(f"{prefix}_impossible")
    return ({} if own is None else {"impossible": tuple(own)}) | {
        "sources": sources,
        "targets": targets,
        "weights": arrays.get(f"{prefix}_weights"),
        "unobserved": tuple(arrays[f"{prefix}_unobserved"]),
        "hidden_blocks": None if blocks[0] is None else HiddenBlocks._make(blocks),
    }


def _to_json(value: object, as_text: set[str]) -> object:
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, tuple | list | frozenset):
        kind = next(kind for kind in (tuple, list, frozenset) if isinstance(value, kind))
        return {kind.__name__: [_to_json(part, as_text) for part in value]}
    if isinstance(value, dict):
        return {"dict": [_to_json(item, as_text) for item in value.items()]}
    if isinstance(value, pd.Timestamp):
        return {"timestamp": value.isoformat()}
    as_text.add(type(value).__name__)
    return str(value)


def _from_json(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, parts),) = value.items()
    if kind == "timestamp":
        return pd.Timestamp(parts)
    builders: dict[str, Any] = {"tuple": tuple, "list": list, "frozenset": frozenset, "dict": dict}
    return builders[kind](map(_from_json, parts))
