"""Local search on a frame whose rates and costs a controller has changed. All our rules decide by it."""

import numpy as np

from dc_baselines.search.budget import Budget
from dc_baselines.search.climb import Climb, tuples_in_order
from dc_baselines.search.rehousing import make_room
from dc_gym.engine.core import Engine
from dc_gym.engine.repair import grant_wishes
from dc_gym.instance import trusted_instance
from dc_gym.support.arrays import zero_the_negligible
from dc_gym.tasks.frames.frame import Frame


def search_marked(
    frame: Frame,
    macro_factor: np.ndarray | float,
    pico_factor: np.ndarray | float,
    charge: np.ndarray | float = 0.0,
    start: np.ndarray | None = None,
    makes_room: bool = False,
) -> np.ndarray:
    """The wishes of local search, on rates times these factors and with `charge` added to the costs.

    The three broadcast to (users, slots), and are finite. A tuple that is left with no rate is dropped. The
    search begins with what fits of `start`, by default the last association. If it `makes_room`, it first
    moves others aside for the users who are about to stall.
    """
    instance = frame.instance
    macro_rate = zero_the_negligible(instance.tuple_macro_rate * macro_factor)
    pico_rate = zero_the_negligible(instance.tuple_pico_rate * pico_factor)
    total = macro_rate + pico_rate
    order = (
        np.argsort(-total, axis=1, kind="stable") + instance.n_slots * np.arange(instance.n_users)[:, None]
    )
    tables = {
        "tuple_pico": np.where(total > 0, instance.tuple_pico, -1),
        "tuple_macro_rate": macro_rate,
        "tuple_pico_rate": pico_rate,
        "tuple_cost": (instance.tuple_cost + charge) * (total > 0),
    }
    marked = trusted_instance(**vars(instance) | {name: table.take(order) for name, table in tables.items()})
    engine, previous = Engine(marked, frame.objective), frame.previous
    grant_wishes(engine.state, previous if start is None else start, previous, np.empty_like(previous))
    if makes_room:
        make_room(engine.state, frame.stall_cost > 0)
    Climb(engine, tuples_in_order(marked), Budget()).run()
    return retry_previous(frame, engine.association)


def retry_previous(frame: Frame, association: np.ndarray) -> np.ndarray:
    """Under inexact reports an ongoing user who is left out wishes its previous pico, which may yet fit."""
    return (
        association
        if frame.rules.has_exact_reports
        else np.where(association < 0, frame.previous, association)
    )
