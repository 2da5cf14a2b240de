"""Analyses put together from planted parameters, for tests of the report that need no fit."""

import numpy as np
import pandas as pd

import jcrep_jax as jc

HOSTILE = [
    "=1+1",
    "<b>x</b>",
    "$5_$",
    "Lee, Jo",
    "</script><script>window.ran = 1</script>",
    "Zoë Sø 李",
    "<!-- network -->",
    "' onerror='window.ran = 1",
    "100% #1 &amp; \\",
]
SIDE, LEFT, RIGHT = "<i>side</i>", "<img src=x onerror=window.ran=1>", "=SUM(A1)"


def analysis_of(result, closeness=None, **changes):
    losses = (0.5, 0.4) if closeness else ()
    parts = {
        "cv": None,
        "check": changes.get("check") or jc.goodness_of_fit(result, draws=4, progress=False),
        "missing_links": (closeness or result).missing_links(10, node=result.nodes[0]),
        "choices": (),
        "warnings": (),
        "settings": {"k": result.k, "method": "auto", "seed": 0, "source": None},
    }
    return jc.Analysis(result, closeness=closeness, losses=losses, **(parts | changes))


def posterior_of(net, params, effects=(), closeness=False):
    """Draws scattered a little around `params`. Each effect is (name, acts_on, mean, spread)."""
    rng, shape = np.random.default_rng(0), (2, 20)
    samples = {
        f"params.{name}": value * np.exp(rng.normal(0, 0.05, shape + np.shape(value)))
        for name, value in params._asdict().items()
        if value is not None
    }
    trace = {name: rng.normal(size=shape) for name in ("log_likelihood", "log_mean_rate")}
    trace |= {"params.eta": samples["params.eta"]} if params.eta else {}
    if effects:
        normal = np.linspace(-1, 1, 40).reshape(shape)
        trace["effects"] = np.stack([mean + spread * normal for *_, mean, spread in effects], -1)
    if closeness:
        places = rng.normal(0, 0.5, (net.n_nodes, 2)) + rng.normal(
            0, 0.02, (*shape, net.n_nodes, 2)
        )
        samples["closeness.positions"] = places
        samples |= {f"closeness.{x}": np.full(shape, 0.7) for x in ("background", "edge", "peak")}
    settings = {"method": "nuts", "seed": 7, "chains": 2, "draws": 20, "warmup": 33}
    settings |= {"engine": "exact", "model": None, "closeness": closeness}
    settings |= {"effects": [list(x[:2]) for x in effects], "undirected": params.eta is None}
    return jc.Posterior(net, samples=samples, trace=trace, constants={}, settings=settings)


def two_classes():
    """Of 20 nodes each, with hostile labels and values. The communities follow `SIDE`."""
    (first, one), (second, two) = (
        jc.generate(20, 2, avg_degree=9, eta=6, overlap=0, seed=seed) for seed in (0, 1)
    )
    roster = {
        SIDE: ([LEFT] * 10 + [RIGHT] * 10) * 2,
        "age": [np.nan, *(20.5 + i * 7 % 10 for i in range(39))],
        "email": [f"{i}@school" for i in range(40)],
        "class": ["<u>A</u>"] * 20 + ["B"] * 20,
    }
    net = jc.Network(
        [*HOSTILE, *(f"n{i}" for i in range(len(HOSTILE), 40))],
        np.r_[first.sources, second.sources + 20],
        np.r_[first.targets, second.targets + 20],
        attributes=pd.DataFrame(roster),
        notes=["Read <i>x</i>."],
    )
    return net.grouped("class"), one._replace(u=np.r_[one.u, two.u], v=np.r_[one.v, two.v])
