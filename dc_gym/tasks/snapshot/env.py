"""`dc_gym/WSR-v0` and `dc_gym/PF-v0`, single and batched."""

from typing import Any

import numpy as np

from dc_gym.envs.base import BatchedEnv
from dc_gym.envs.single import SingleEnv
from dc_gym.envs.vector import NativeVectorEnv
from dc_gym.instance import Instance
from dc_gym.moves import Move
from dc_gym.scenarios.base import Scenario
from dc_gym.tasks.snapshot.scenario_batch import ScenarioBatch


class OnScenario(BatchedEnv):
    task, _source_name = "snapshot", "scenario"

    @property
    def scenario(self) -> Scenario:
        """Where episodes come from. Assign any scenario that fits the spaces, and later episodes take it."""
        return self.batch.scenario

    @scenario.setter
    def scenario(self, source: Any) -> None:
        self.batch.take_scenario(source)


class InstanceEnv(SingleEnv):
    """An environment whose actions are played on an instance."""

    def action_masks(self) -> np.ndarray:
        """The legal actions as one flat boolean array, which is how sb3-contrib asks for them."""
        return self.batch.observation["action_mask"][0].astype(bool)

    @property
    def instance(self) -> Instance:
        """The instance that actions are played on now."""
        return self.batch.instance(0)

    @property
    def association(self) -> np.ndarray:
        """Each of the instance's users' pico, or -1."""
        return self.batch.association(0)

    @property
    def moves_left(self) -> int:
        """The moves that are left on this instance."""
        return self.batch.moves_left.item(0)

    def encode(self, move: Move) -> Any:
        """The action for an `Add`, `Remove`, `Swap` or `Stop`."""
        return self.batch.actions.encode(self.instance, move)

    def decode(self, action: Any) -> Move:
        """The move that an action stands for now."""
        return self.batch.actions.decode(self.instance, self.association, action)


class InstanceVectorEnv(NativeVectorEnv):
    """The same for several copies."""

    def action_masks(self) -> np.ndarray:
        """(num_envs, mask length): each copy's legal actions."""
        return self.batch.observation["action_mask"].astype(bool)

    @property
    def instances(self) -> list[Instance]:
        """Each copy's instance."""
        return [self.batch.instance(env_index) for env_index in range(self.num_envs)]

    @property
    def associations(self) -> list[np.ndarray]:
        """Each copy's association."""
        return [self.batch.association(env_index) for env_index in range(self.num_envs)]


class AssociationEnv(OnScenario, InstanceEnv):
    """Add, remove or swap (user, pico) tuples in one network, for the exact change in utility.

    The spaces are sized for the scenario's U users with K slots each. Slot k of user u holds the tuple
    (u, `instance.tuple_pico[u, k]`).

    Actions:
        "move" is `Discrete(U·K + U + 1)`: u·K + k puts user u on slot k, U·K + u removes it, and the last
        stops. "pair" is `MultiDiscrete([U + 1, U·K + 1])`: a user out and a tuple in, where the last of each
        means none, and both together mean stop. A masked action changes nothing, earns 0 and spends a move.

    Observation:
        A dict of float32 "tuples" (U·K, 10), "users" (U, 10), "picos" and "macros" (cells, 5) and "network"
        (7,), whose columns `dc_gym.FEATURES` names; int32 "tuple_pico" (U·K,) and "parent" (picos,); and the
        flat int8 "action_mask". `info` has "value" (the utility), "scale", "invalid" and "action_mask".

    Start and end:
        `reset(seed=s)` plays `scenario.sample(s, split)`, and its `options` may give an "instance" and an
        "association" for that episode. An episode terminates at stop, or when its moves are spent. Under PF
        each user without a tuple then takes its strongest pico.

    Args:
        scenario: Anything that `dc_gym.scenario` takes. By default "overload" for WSR and "small" for PF.
        split: "train", "validation" or "test".
        render_mode: None or "rgb_array".
        actions: "move" (the default) or "pair".
        moves: "all", or "add" to mask all but adds and stop.
        start: "empty", "random", "max-sinr", or a function from an instance to an association.
        reward: "change" in utility, or "best" to pay only for beating the episode's best.
        scaled: True measures rewards' rates in the instance's own unit, `info["scale"]`.
        gains: False leaves each move's exact gain, and its bound by prices, out of the observation.
        max_moves: The moves in an episode; by default three for each user.
        utility: Your own function of the instance and its `Allocation`, in place of the objective's value.
            A move to -inf is infeasible. Each legal move costs a call at each step, unless `gains` is False.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("dc_gym/WSR-v0", scenario="overload")
        >>> observation, info = env.reset(seed=0)
        >>> action = env.action_space.sample(info["action_mask"])
        >>> observation, reward, terminated, truncated, info = env.step(action)
    """

    def __init__(
        self, scenario: Any = None, *, split: str = "train", render_mode: str | None = None, **rules: Any
    ) -> None:
        super().__init__(ScenarioBatch(1, scenario, split, **rules), render_mode)


class AssociationVectorEnv(OnScenario, InstanceVectorEnv):
    """`num_envs` copies of `dc_gym/WSR-v0` or `dc_gym/PF-v0`, stepped by one compiled call.

    It takes the single environment's arguments, and `autoreset_mode`, `threads` and `max_episode_steps`.
    """

    def __init__(self, num_envs: int = 1, scenario: Any = None, **arguments: Any) -> None:
        super().__init__(ScenarioBatch, num_envs, scenario=scenario, **arguments)
