"""Public networks, each with its credit in `notes`. None of the data ships with this package.

A file is looked for in `JCREP_DATA_DIR`, then in the cache, and is then downloaded from a pinned
commit and checked against its hash.
"""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrep_jax.cache import cache_folder
from jcrep_jax.errors import InputError, import_extra
from jcrep_jax.io import as_network, read_network
from jcrep_jax.network import Network

__all__ = ["Bats", "bats", "email_eu_core", "highschool", "slashdot"]

BASE_URL = "https://raw.githubusercontent.com"


class Source(NamedTuple):
    location: str  # repository, commit and path
    sha256: str
    credit: str


SOURCES = {
    "highschool": Source(
        "mcontisc/JointCRep/48d4cfbf3e1330d8d195ff40b0ccb6bb848cbccc/data/input/highschool_data.dat",
        "41361ede58019480b370cdfd4d9b9c9ac7f6ae9ed859f8b7db5aa984f06f6f3f",
        "Coleman 1964, as prepared by Contisciani, Safdari and De Bacco 2022",
    ),
    "bats": Source(
        "ctross/STRAND/321e20aa16432b3ff4f79dcb29ef570f793d0682/data/Bat_Data.RData",
        "f1440a24bd78ae2aaac04cf29f25adea8da539bcd2af65216fce07ffe7925e53",
        "Carter and Wilkinson 2013, from the R package STRAND",
    ),
    "email_eu_core": Source(
        "ebrahimirannezhad/AIi_InSocialNetwork/0c0c4f9aaff96e8f76f946fd935a5a129e6e6230/"
        "email-Eu-core.txt.gz",
        "4b47acdb80197b085fe63c819c357ae488131ee904ed93d1b219a68b0f9e245f",
        "Yin et al. 2017, from SNAP",
    ),
    "slashdot": Source(
        "AllenDowney/ProbablyOverthinkingIt/3059bb1925250ef2d53a71da22785f5f022678fb/"
        "soc-Slashdot0902.txt.gz",
        "65072f0a2d98a444967bf3b8379a87e03292f2f9f8924f4fe470ddd047c95553",
        "Leskovec et al. 2009, from SNAP",
    ),
}


class Bats(NamedTuple):
    """`network` has the attribute `sex`. `never_met` lists each such pair once, for `hide`."""

    network: Network
    relatedness: pd.DataFrame
    never_met: pd.DataFrame


def highschool(*, download: bool = True) -> Network:
    """Friendships named by 31 boys at a school in Illinois in 1957."""
    return _credited(read_network(_fetch("highschool", download)), "highschool")


def email_eu_core(*, download: bool = True) -> Network:
    """E-mail among 1,005 members of a European research institution."""
    return _credited(read_network(_fetch("email_eu_core", download)), "email_eu_core")


def slashdot(*, download: bool = True) -> Network:
    """Friend and foe links among 82,168 users of Slashdot in February 2009."""
    return _credited(read_network(_fetch("slashdot", download)), "slashdot")


def bats(*, download: bool = True) -> Bats:
    """Food sharing among 19 vampire bats. It has 104 edges, where the paper counts 103."""
    path = _fetch("bats", download)
    data = import_extra("rdata", "datasets", "Reading the bats").read_rda(path)["Bat_Data"]
    names = [str(name) for name in data["Lick"].coords[data["Lick"].dims[0]].values]

    def matrix(key: str) -> pd.DataFrame:
        return pd.DataFrame(np.asarray(data[key], float), index=names, columns=names)

    sex = pd.DataFrame({"sex": [str(value) for value in data["Individual"]["Sex"]]})
    net = as_network(matrix("Lick")).replace(attributes=sex)
    never_met = net.pair_table(*np.nonzero(np.triu(matrix("NoOpportunity"), 1)))
    return Bats(_credited(net, "bats"), matrix("Relatedness"), never_met)


def _credited(net: Network, name: str) -> Network:
    return net.replace(notes=(*net.notes, f"Data: {SOURCES[name].credit}."))


def _fetch(name: str, download: bool) -> Path:
    source = SOURCES[name]
    file, url = source.location.rsplit("/", 1)[1], f"{BASE_URL}/{source.location}"
    cache = cache_folder() / "data"
    pooch = import_extra("pooch", "datasets", "Loading a data set")
    for folder in (Path(os.environ.get("JCREP_DATA_DIR") or cache), cache):
        if (path := folder / file).is_file():
            if pooch.file_hash(path) != source.sha256:
                raise InputError(
                    f"{path} is not the expected file: its hash differs. Replace it with {url}."
                )
            return path
    advice = f"Download {url} and put it in {cache}, or in a folder that JCREP_DATA_DIR names."
    if not download:
        raise InputError(f"{file} is not on this machine. {advice}")
    try:
        return Path(pooch.retrieve(url, source.sha256, fname=file, path=cache))
    except ValueError as error:
        raise InputError(
            f"The download of {file} has the wrong hash, and was discarded. {advice}"
        ) from error
    except OSError as error:
        raise InputError(
            f"{file} could not be downloaded ({type(error).__name__}). {advice}"
        ) from error
