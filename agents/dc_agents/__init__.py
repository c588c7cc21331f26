"""Learning: a policy for networks of any size, its training, and the shipped weights."""

from typing import TYPE_CHECKING

from dc_gym.support.exports import lazy_exports

if TYPE_CHECKING:
    from dc_agents.graph.sb3_policy import TuplePolicy
    from dc_agents.policy import Policy, load
    from dc_agents.scorer.sb3_policy import ScorerPolicy
    from dc_agents.training.recipe import Recipe
    from dc_agents.training.runs import imitate, train
    from dc_agents.vec_env import make_vec_env

__all__ = ["Policy", "Recipe", "ScorerPolicy", "TuplePolicy", "imitate", "load", "make_vec_env", "train"]

__getattr__, __dir__ = lazy_exports(__name__)
