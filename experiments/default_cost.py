"""What the default fit costs beside one with `Prior()`."""

import time
from typing import Any

import numpy as np
import pandas as pd

import jcrep_jax as jc
from experiments.study import Study, data_file, in_fresh_process

CASES = (
    ("highschool_data.dat", 4, "em"),
    ("email-Eu-core.txt.gz", 8, "em"),
    ("soc-Slashdot0902.txt.gz", 4, "em"),
    ("email-Eu-core.txt.gz", 8, "gradient"),
)


def cost(study: Study, file: str, k: int, method: str) -> dict[str, Any]:
    """The default's time over that of `Prior()`, taken in turns: the median of three rounds."""
    command = ("-m", "jcrep_jax", "fit", data_file(file), "-k", k, "--method", method)
    net = study.network(file)

    def cold(*flags: str) -> float:
        return in_fresh_process(*command, *flags, prints_json=False)["process_seconds"]

    def warm(prior: Any) -> float:
        start = time.perf_counter()
        jc.fit(net, k, method=method, prior=prior, progress=False)
        return time.perf_counter() - start

    warm("auto"), warm(jc.Prior())
    rounds = [(cold() / cold("--prior"), warm("auto") / warm(jc.Prior())) for _ in range(3)]
    whole, compiled = np.median(rounds, axis=0)
    return {"File": file, "Method": method, "Whole command": whole, "Once compiled": compiled}


def run(study: Study) -> None:
    if not study.quick:
        study.table("default_cost", pd.DataFrame([study.once(cost, *x) for x in CASES]), ".2f")
