"""Candidate pruning against the rule written out with sorted lists."""

import itertools

import numpy as np
import pytest

from dc_gym import InputError, Instance
from dc_gym.radio.tuples import MAX_TUPLES


def kept_by_the_rule(macro_rate, pico_rate, parent, candidates):
    """One user's picos, highest total rate first. Ties go to the other rate, then the lowest number."""
    exist = [pico for pico, macro in enumerate(parent) if macro_rate[macro] + pico_rate[pico] > 0]
    picos = sorted(exist, key=lambda pico: (-pico_rate[pico], -macro_rate[parent[pico]], pico))
    macros = sorted(np.flatnonzero(macro_rate), key=lambda macro: (-macro_rate[macro], macro))
    of_macros = [next(pico for pico in picos if parent[pico] == macro) for macro in macros]
    kept = []
    for _, of_macro in itertools.zip_longest(picos, of_macros):
        kept += [pico for pico in picos if pico not in kept][:1]
        kept += [of_macro] if of_macro not in (None, *kept) else []
    return sorted(kept[:candidates], key=lambda pico: (-macro_rate[parent[pico]] - pico_rate[pico], pico))


@pytest.mark.parametrize("candidates", [2, 3, 4, 7, None])
@pytest.mark.parametrize("levels", [2, 4, 1000])
def test_pruning_follows_its_rule_through_ties_and_zeros(candidates, levels):
    random = np.random.default_rng(levels)
    macro_rate, pico_rate = (random.integers(-levels // 2, levels, (200, cells)).clip(0) for cells in (4, 11))
    instance = Instance.from_rates(macro_rate, pico_rate, random.integers(3, size=11), candidates=candidates)
    pico_rate = np.pad(pico_rate, ((0, 0), (0, instance.n_placeholders)))
    for user, slots in enumerate(instance.tuple_pico):
        kept = kept_by_the_rule(macro_rate[user], pico_rate[user], instance.parent, candidates)
        assert slots.tolist() == kept + [-1] * (len(slots) - len(kept))
        assert instance.tuple_pico_rate[user, : len(kept)].tolist() == pico_rate[user, kept].tolist()
        assert instance.tuple_macro_rate[user].max() == macro_rate[user].max()
        assert instance.tuple_pico_rate[user].max() == pico_rate[user].max()


def test_a_ground_set_past_the_limit_is_refused():
    users = MAX_TUPLES // 1000 + 1
    with pytest.raises(InputError, match="fewer candidates"):
        Instance.from_rates(np.ones((users, 1)), np.zeros((users, 1000)), np.zeros(1000))
