"""A tournament tree: a row of scores that finds the earliest one above a floor in logarithmic time.

A node holds the maximum of its eight children, which fill one cache line. The leaves come last, all at one
depth. Only gains matter, so a score below 0 is kept as 0, and an array of zeros is an empty tree.
"""

import numpy as np

from dc_gym.compiled.intrinsics import trailing_zeros
from dc_gym.compiled.jit import kernel
from dc_gym.engine.state import NONE

_WIDTH = 8
ROOT = _WIDTH - 1


def tree_length(leaves: int) -> int:
    """The length of the array for a tree with so many leaves."""
    above, room = _WIDTH, _WIDTH
    while room < leaves:
        above, room = above + room, room * _WIDTH
    return above + max(-(-leaves // _WIDTH), 1) * _WIDTH


@kernel(allocates=False, inner=True)
def _first_child(node: int) -> int:
    return _WIDTH * (node - ROOT + 1)


@kernel(allocates=False, inner=True)
def _parent(node: int) -> int:
    return node // _WIDTH + ROOT - 1


@kernel(allocates=False, inner=True)
def first_leaf(tree: np.ndarray) -> int:
    """Where the scores begin. After writing there, call `replay`."""
    node = ROOT
    while _first_child(node) < len(tree):
        node = _first_child(node)
    return node


@kernel(allocates=False, inner=True)
def _at(tree: np.ndarray, node: int) -> float:
    """An unsigned index spares the test for a negative one, so that a node's children load together."""
    return tree[np.uint64(node)]


@kernel(allocates=False, inner=True)
def _best_child(tree: np.ndarray, node: int) -> float:
    first, even, odd = _first_child(node), 0.0, 0.0
    for child in range(0, _WIDTH, 2):
        even, odd = max(even, _at(tree, first + child)), max(odd, _at(tree, first + child + 1))
    return max(even, odd)


@kernel(allocates=False, inner=True)
def set_score(tree: np.ndarray, leaf: int, score: float) -> None:
    node, score = first_leaf(tree) + leaf, max(score, 0.0)
    while tree[node] != score:
        before, tree[node] = tree[node], score
        if node == ROOT:
            return
        node = _parent(node)
        if score < tree[node]:
            if before < tree[node]:
                return
            score = _best_child(tree, node)


@kernel(allocates=False)
def replay(tree: np.ndarray) -> None:
    """Bring every node up to date with the leaves."""
    first, last = first_leaf(tree), len(tree) - 1
    while first != ROOT:
        first, last = _parent(first), _parent(last)
        for node in range(first, last + 1):
            tree[node] = _best_child(tree, node)


@kernel(allocates=False, inner=True)
def first_at_least(tree: np.ndarray, floor: float) -> int:
    """The earliest leaf whose score is at least `floor`, which must be above 0; or NONE."""
    if tree[ROOT] < floor:
        return NONE
    node = first = ROOT
    while _first_child(first) < len(tree):
        node, first = _first_child(node), _first_child(first)
        reached = 0
        for child in range(_WIDTH):  # No branch, as the processor could not guess it.
            reached |= (_at(tree, node + child) >= floor) << child
        node += trailing_zeros(reached)
    return node - first
