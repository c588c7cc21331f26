"""The floor that every method should clear."""

from dc_baselines.solution import Solution
from dc_gym.engine.core import Engine
from dc_gym.engine.starts import fill_at_random
from dc_gym.instance import Instance


def random(instance: Instance, objective: str, *, seed: int = 0) -> Solution:
    """In random order, each user draws one of its tuples, and takes it if the minimum rates allow."""
    engine = Engine(instance, objective)
    fill_at_random(engine.state, seed)
    return Solution.from_association(instance, engine.association, objective)
