"""Every way to fill one cell, listed once, so that a macro's association is one choice for each cell.

The allocator fills a pico in the order of pico rate over macro rate. So all but the last of the users that
hold its share get their minimum from it alone: call such a set a bundle of that pico. The macro's other users
are served by the macro alone, whichever pico they name, and form the macro's own bundle. When minimum rates
let only a few users into a cell, which is when the LP relaxation is loose, the bundles are few.
"""

from typing import NamedTuple

import numpy as np

from dc_baselines.exact.ground_set import ROUNDING, Floats, Integers, Tuples
from dc_baselines.exact.macro_search import Bundles, worths
from dc_baselines.exact.relaxation import Relaxation
from dc_gym.instance import Instance

_MOST_FOR_EACH_MACRO = 100_000
_MOST = 1_000_000

# The macro prices at which a search tries its bound, as multiples of the relaxation's price.
_LADDER = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.5, 1.75, 2.2, 3, 5])


class _Level(NamedTuple):
    """The bundles of one size, with the shares of their own cell and of the macro that the minimums need."""

    cell: Integers
    members: Integers
    own_share: Floats
    macro_share: Floats


def list_bundles(instance: Instance, relaxation: Relaxation) -> Bundles | None:
    """All bundles, the empty ones included, or None if they are too many."""
    items, cell, cell_macro = _items(instance, relaxation.tuples)
    own_rate = np.where(items.pico_rate > 0, items.pico_rate, items.macro_rate)
    bounds = np.searchsorted(cell, np.arange(cell_macro.size + 1))
    nothing = np.zeros(cell_macro.size)
    levels = [_Level(np.arange(cell_macro.size), np.empty((cell_macro.size, 0), np.int64), nothing, nothing)]
    room = min(_MOST_FOR_EACH_MACRO * instance.n_macros, _MOST)
    while (level := levels[-1]).cell.size:
        first = level.members[:, -1] + 1 if level.members.size else bounds[:-1]
        choices = np.where(level.own_share <= 1 + ROUNDING, bounds[level.cell + 1] - first, 0)
        if choices.sum() > room:
            return None
        base = np.repeat(np.arange(choices.size), choices)
        item = np.arange(base.size) - (np.cumsum(choices) - choices - first)[base]
        own_share = level.own_share[base] + items.min_rate[item] / own_rate[item]
        overflow = np.maximum(own_share - (1 + ROUNDING), 0) * own_rate[item]
        with np.errstate(divide="ignore"):
            spill = np.divide(overflow, items.macro_rate[item], out=0 * overflow, where=overflow > 0)
        macro_share = np.where(items.pico_rate[item] > 0, spill, own_share)
        longer = level.cell[base], np.column_stack([level.members[base], item]), own_share, macro_share
        is_new = (items.user[level.members[base]] != items.user[item, None]).all(axis=1)
        levels.append(_Level(*(column[is_new & (macro_share <= 1 + ROUNDING)] for column in longer)))
        room -= levels[-1].cell.size

    bundle_cell = np.concatenate([level.cell for level in levels])
    order = np.argsort(bundle_cell, kind="stable")
    padded = [
        np.pad(level.members, ((0, 0), (0, len(levels) - 1 - size)), constant_values=-1)
        for size, level in enumerate(levels)
    ]
    members = np.concatenate(padded)[order]
    ladder = _typical_prices(instance, relaxation)[:, None] * _LADDER
    return Bundles(
        first_cell=np.searchsorted(cell_macro, np.arange(instance.n_macros + 1)),
        first_bundle=np.searchsorted(bundle_cell[order], np.arange(cell_macro.size + 1)),
        members=np.append(items.number, -1)[members],
        macro_share=np.concatenate([level.macro_share for level in levels])[order],
        worth=worths(items, members, ladder),
        ladder=ladder,
    )


def _items(instance: Instance, tuples: Tuples) -> tuple[Tuples, Integers, Integers]:
    """What bundles are made of, in filling order; each item's cell; and each cell's macro.

    Cells are renumbered so that each macro's picos stand together, followed by the macro itself.
    """
    alone = _best_at_each_macro(tuples[tuples.macro_rate > 0], instance.n_macros)
    alone.pico_rate = 0
    shared = tuples[tuples.pico_rate > 0]
    items = np.concatenate([shared, alone]).view(np.recarray)

    cell_macro = np.concatenate([instance.parent, np.arange(instance.n_macros)])
    number = np.argsort(np.argsort(cell_macro, kind="stable"))
    cell = number[np.concatenate([shared.pico, instance.n_picos + alone.macro])]
    order = np.lexsort([items.ratio, cell])
    return items[order], cell[order], np.sort(cell_macro)


def _best_at_each_macro(tuples: Tuples, n_macros: int) -> Tuples:
    """The tuples that no other of the same user and macro matches in both macro rate and cost."""
    pair = np.unique(tuples.user * n_macros + tuples.macro, return_inverse=True)[1]
    order = np.lexsort([tuples.cost, -tuples.macro_rate, pair])
    # Each pair's ranks lie below those of the pair before it, so one running minimum serves them all.
    rank = (np.unique(tuples.cost, return_inverse=True)[1] - pair * tuples.size)[order]
    return tuples[order[np.diff(np.minimum.accumulate(rank), prepend=tuples.size) < 0]]


def _typical_prices(instance: Instance, relaxation: Relaxation) -> Floats:
    """Each macro's price in the relaxation, kept away from zero, which no ladder could climb from."""
    tuples = relaxation.tuples
    highest = np.zeros(instance.n_macros)
    np.maximum.at(highest, tuples.macro, tuples.weight * np.minimum(tuples.macro_rate, tuples.max_rate))
    return np.maximum(relaxation.cell_price[: instance.n_macros], 0.1 * highest)
