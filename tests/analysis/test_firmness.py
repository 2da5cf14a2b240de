"""Which communities are called firm, split or slices, from draws whose divisions are known."""

from dataclasses import replace

import numpy as np
import pytest
from analyses import analysis_of
from sklearn.metrics import adjusted_rand_score, jaccard_score, pair_confusion_matrix

import jcrep_jax as jc
from jcrep_jax.analysis.judging.communities import are_slices, mixed_nodes
from jcrep_jax.results.draws import best_jaccard, disagreement

N = 32
CELL = np.arange(N) // 4
# Cells 0 and 1 always form a community. The rest are paired up in one of three ways.
RIVALS = np.array([[0, 0, 1, 1, 2, 2, 3, 3], [0, 0, 1, 2, 2, 3, 3, 1], [0, 0, 1, 2, 3, 1, 2, 3]])


def posterior_of(net, divisions, k, **samples):
    """From chains × draws × nodes, with every draw numbered at random."""
    rng, shape = np.random.default_rng(0), np.shape(divisions)[:2]
    u = np.array([[np.eye(k)[rng.permutation(k)][x] + 1e-3 for x in own] for own in divisions])
    samples |= {"params.u": u, "params.v": u, "params.eta": np.ones(shape)}
    samples["params.w"] = np.broadcast_to(np.eye(k), (*shape, k, k))
    settings = {"method": "nuts", "effects": [], "terms": []}
    return jc.Posterior(
        net, samples=samples, trace={"params.eta": np.ones(shape)}, constants={}, settings=settings
    )


def ring(n=N):
    return jc.Network(range(n), range(n), np.roll(range(n), 1))


def test_jaccard_indices_and_disagreement_are_scikit_learns():
    labels, *others = np.random.default_rng(0).integers(4, size=(4, 50))
    best = [
        [max(jaccard_score(labels == a, x == b) for b in range(4)) for a in range(4)]
        for x in others
    ]
    assert best_jaccard(labels, np.array(others)) == pytest.approx(np.array(best))
    apart = [np.fliplr(pair_confusion_matrix(labels, x)).trace() for x in others]
    assert disagreement(labels, np.array(others)).tolist() == apart


@pytest.mark.parametrize("chains", [(0, 1, 1, 2), (2, 0, 1, 2)])
def test_the_division_shown_is_the_best_supported_and_no_blend(chains):
    post = posterior_of(ring(), [[RIVALS[x][CELL]] * 5 for x in chains], 4)
    table = post.memberships(uncertainty=True)
    commonest = RIVALS[np.bincount(chains).argmax()][CELL]
    assert adjusted_rand_score(commonest, table["community"]) == 1
    assert table.filter(like="share_").max(axis=1).min() > 0.99
    assert adjusted_rand_score(commonest, post.params.u.argmax(axis=1)) == 1
    assert (table["certainty"][:8] == 1).all() and table["certainty"][8:].mean() < 0.8


def test_only_a_community_that_every_chain_and_repeat_finds_is_firm():
    post = posterior_of(ring(), [[RIVALS[x][CELL]] * 5 for x in (0, 0, 1)], 4)
    found = replace(analysis_of(jc.Fit(ring(), post.params)), result=post)
    table, own = found.communities.set_index("community"), post.memberships()["community"][0]
    assert table["firm"].tolist() == (table.index == own).tolist()
    assert table["stability"].drop(own).tolist() == pytest.approx([1 / 3] * 3)
    halved = replace(found, repeats=(CELL,))
    assert halved.communities["stability"].max() == 0.5


@pytest.mark.parametrize(
    ("repeat", "words"),
    [
        (RIVALS[0], "All are firm"),
        (RIVALS[1], "Community 0 is firm: other runs find the same members. The other 3 are not"),
        (np.arange(8), "None is firm"),
    ],
)
def test_the_answer_and_the_page_say_which_are_firm(repeat, words, tmp_path):
    u = np.eye(4)[RIVALS[0][CELL]]
    found = analysis_of(jc.Fit(ring(), jc.Params(u, u, 0.01 + np.eye(4), 1.0)))
    assert "firm" not in found.answer()["communities"]
    replace(found, repeats=(repeat[CELL],)).save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert words in page and ("firm, 1.00" in page) == ("None" not in words)


def test_a_node_is_split_only_if_its_ties_show_two_communities():
    side = np.arange(42) // 20 % 2
    ties = side[:, None] == side
    ties[40:], ties[:, 40:] = False, False
    ties[40, :40:2], ties[41, 0] = True, True
    u = np.r_[np.eye(2)[side[:40]], [[0.55, 0.45]] * 2]
    fit = jc.Fit(jc.Network(range(42), *ties.nonzero()), jc.Params(u, u, np.eye(2), 1.0))
    assert mixed_nodes(fit, u.argmax(axis=1)) == (1, 1)
    assert "1 node is split between" in analysis_of(fit).answer()["communities"]


@pytest.mark.parametrize(
    ("spread", "losses", "expected"),
    [(1, (1, 0.9), True), (0.3, (1, 0.9), False), (1, (1, 1.1), False)],
)
def test_slices_have_no_gaps_between_them_and_predict_no_better_than_positions(
    spread, losses, expected
):
    main, within = np.divmod(np.arange(120), 20)
    positions = np.c_[main + spread * within / 20, np.zeros(120)][None, None]
    line = jc.Network(range(120), range(119), range(1, 120))
    post = posterior_of(line, [[main]], 6, **{"closeness.positions": positions})
    assert are_slices(post, main, post, losses) == expected
