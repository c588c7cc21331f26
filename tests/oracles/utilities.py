"""Utilities that a user might write, and their optimum by brute force."""

import itertools

import numpy as np

from dc_gym import InfeasibleError, allocate


def plain(instance, allocation):
    return allocation.value


def energy(instance, allocation):
    """Each pico that sends costs 3, however many it serves."""
    return allocation.value - 3 * len(set(allocation.association[allocation.pico_share > 0]))


def two_a_pico(instance, allocation):
    crowd = np.bincount(allocation.association + 1, minlength=2)[1:].max()
    return allocation.value if crowd <= 2 else -np.inf


def utility_or_minus_inf(utility, instance, association, objective):
    try:
        return utility(instance, allocate(instance, association, objective))
    except InfeasibleError:
        return -np.inf


def best_utility(utility, instance, objective):
    choices = [
        [*picos[picos >= 0], *([-1] if objective == "wsr" or picos[0] < 0 else [])]
        for picos in instance.tuple_pico
    ]
    return max(
        utility_or_minus_inf(utility, instance, each, objective) for each in itertools.product(*choices)
    )
