"""All the moves from an association, listed plainly."""

import numpy as np

from dc_gym import Add, Remove, Swap
from oracles.gels_listing import total_rates


def every_move(instance, association, objective):
    served = np.flatnonzero(association >= 0).tolist()
    for user, pico in total_rates(instance):
        if association[user] >= 0:
            yield Swap(user, user, pico)
        else:
            yield Add(user, pico)
            yield from (Swap(other, user, pico) for other in served)
    if objective == "wsr":
        yield from map(Remove, served)
