"""Runs ProbINet and prints JSON. It imports nothing of ours, so it may have its own environment.

Usage: peer.py TASK FILE K COUNT
"""

import contextlib
import json
import logging
import sys
import time
from typing import Any

import numpy as np
from probinet.input.loader import build_adjacency_from_file
from probinet.models.jointcrep import JointCRep

task, path, k, count = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
logging.disable(logging.CRITICAL)
data = build_adjacency_from_file(path, force_dense=False)
options = {"K": k, "assortative": False, "out_inference": False, "rng": np.random.default_rng(0)}
stamps = []


class Timed(JointCRep):
    def _update_em(self) -> Any:
        stamps.append(time.perf_counter())
        return super()._update_em()


if task == "restarts":
    JointCRep(num_realizations=count).fit(data, **options)
    result = {}
else:
    model = Timed(num_realizations=1, max_iter=count)
    with contextlib.suppress(RuntimeError):  # It raises when it has not converged.
        model.fit(data, **options)
    result = {"fastest_iteration": np.diff(stamps).min()}
print(json.dumps(result))
