"""Limits, under a cap on memory, and what reading imports."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from samples_for_io import SAMPLES

from jcrep_jax import InputError, read_network

CAPPED = """
import json, resource, sys
import numpy as np, psutil, scipy.sparse
from jcrep_jax import InputError, as_network

cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
inputs = {path: path for path in sys.argv[1:]}
inputs["sparse"] = scipy.sparse.coo_array((3 * 10**9, 3 * 10**9))
inputs["dense"] = np.broadcast_to(1.0, (10**5, 10**5))
messages = {}
for name, x in inputs.items():
    try:
        messages[name] = repr(as_network(x))
    except InputError as error:
        messages[name] = str(error)
print(json.dumps(messages))
"""


def far_corner():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zip_bomb():
    buffer = io.BytesIO()
    archive = zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED)
    with archive, archive.open("[Content_Types].xml", "w") as member:
        for _ in range(17):
            member.write(bytes(2**24))
    return buffer.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_limits_are_refused_under_a_memory_cap(save):
    market = "%%MatrixMarket matrix "
    files = {
        "mtx": (market + "coordinate real general\n4000000000 4000000000 0\n", "limit"),
        "mtx entries": (market + "coordinate real general\n2 2 4000000000\n", "declares"),
        "mtx array": (market + "array real general\n900000 900000\n1\n", "declares"),
        "pajek": ("*Vertices 4000000000\n*Arcs\n1 2\n", "limit"),
        "pajek over the cap": ("*Vertices 40000000\n*Arcs\n1 2\n", "limit"),
        "dl": ("dl n=4000000000 format=edgelist1\ndata:\n1 2\n", "limit"),
        "dl matrix": ("dl n=900000\ndata:\n1 2\n", "instead of"),
        "dl layers": ("dl n=2 nm=4000000000\ndata:\n1 2\n", "limit"),
        "gzip": (gzip.compress(b"1 2\n" * 2**22) * 400, "limit"),
        "zip": (zip_bomb(), "limit"),
        "xlsx": (far_corner(), "limit"),
        "one wide row": ("a,b\n" * 10_000 + "," * 100_000 + "x\n", "limit"),
        "entities": ('<!DOCTYPE g [<!ENTITY a "aa">]>\n<graphml>&a;</graphml>', "entities"),
        "external": ('<!DOCTYPE g [<!ENTITY a SYSTEM "a.txt">]><gexf>&a;</gexf>', "entities"),
        "nesting": ("<graphml>" + "<a>" * 10**5, "limit"),
        "gml nesting": ("graph [ " * 10**5, "cut short"),
    }
    expected = {str(save(data, name)): word for name, (data, word) in files.items()}
    run = subprocess.run([sys.executable, "-c", CAPPED, *expected], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    messages = json.loads(run.stdout)
    for name, word in (expected | {"sparse": "limit", "dense": "limit"}).items():
        assert word in messages[name].split(": ", name in expected)[-1], name


def test_text_forms_need_no_heavy_or_optional_package(save):
    script = """
import sys
for name in "jax scipy networkx igraph chardet python_calamine pyarrow".split():
    sys.modules[name] = None
from jcrep_jax import read_network
print(*(read_network(path).n_edges for path in sys.argv[1:]))
"""
    paths = [save(text, form) for form, text in SAMPLES.items()]
    paths.append(save("".join(f"{at} {at + 1}\n" for at in range(100_000)), "large"))
    run = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True)
    assert run.stdout.split() == ["3"] * len(SAMPLES) + ["100000"], run.stderr


def test_a_missing_reader_says_what_to_install(save, monkeypatch):
    workbook, parquet = far_corner(), pd.DataFrame({"a": [1]}).to_parquet()
    for module in ("python_calamine", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    for data, package in ((workbook, "python-calamine"), (parquet, "pyarrow")):
        with pytest.raises(InputError, match=f"pip install {package}"):
            read_network(save(data))
