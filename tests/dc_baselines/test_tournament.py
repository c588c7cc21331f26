import numpy as np
import pytest

from dc_baselines.search.tournament import ROOT, first_at_least, first_leaf, replay, set_score, tree_length
from dc_gym.compiled.jit import kernel


@kernel
def answers(tree, scores, changes, floors):
    """After each change of one leaf: the best score, and the earliest leaf at a floor."""
    tree[first_leaf(tree) : first_leaf(tree) + len(scores)] = scores
    replay(tree)
    found = np.empty_like(changes)
    for turn, (leaf, score) in enumerate(changes):
        set_score(tree, leaf, float(score))
        found[turn] = int(tree[ROOT]), first_at_least(tree, floors[turn])
    return found


@pytest.mark.parametrize("leaves", [1, 7, 8, 9, 63, 64, 65, 512, 513, 700])
def test_a_tree_answers_as_a_scan_does(leaves):
    rng = np.random.default_rng(leaves)
    scores, floors = (
        rng.integers(0, leaves + 3, leaves).astype(float),
        rng.integers(1, leaves + 4, 2000) * 1.0,
    )
    first_scores, changes, expected = scores.copy(), [], []
    for floor in floors:
        leaf = scores.argmax() if rng.random() < 0.4 else rng.integers(leaves)
        scores[leaf] = score = rng.integers(-2, leaves + 3)
        changes.append((leaf, score))
        expected.append([max(scores.max(), 0), np.argmax(scores >= floor) if scores.max() >= floor else -1])
    padded = np.zeros(tree_length(leaves) + 8)
    assert answers(padded[:-8], first_scores, np.array(changes), floors).tolist() == expected
    assert not padded[-8:].any()
