"""`dc_gym/WSR-v0` and `dc_gym/PF-v0`."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from dc_gym.envs.base import METADATA, BatchedEnv, OnScenario, next_seed
from dc_gym.envs.snapshot import ScenarioBatch
from dc_gym.instance import Instance
from dc_gym.moves import Move


class SingleEnv(BatchedEnv, gymnasium.Env[dict[str, Any], Any]):
    """A batch of one, as a Gymnasium environment."""

    metadata = METADATA

    def __init__(self, batch: Any, render_mode: str | None) -> None:
        super().__init__(batch, render_mode)
        self.observation_space, self.action_space = batch.observation_space, batch.actions.space()
        self._action = np.zeros((1, len(batch.actions.sizes)), np.int64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Begin an episode, and return its first observation and info. The class lists the options."""
        super().reset(seed=seed)
        self.batch.begin(0, next_seed(seed, self.np_random), options or {})
        return self.batch.observe(0), self.batch.info(0)

    def step(self, action: Any) -> tuple[dict[str, np.ndarray], float, bool, bool, dict[str, Any]]:
        """Play an action, and return (observation, reward, terminated, truncated, info)."""
        batch = self.batch
        if batch.terminated.item(0) or batch.truncated.item(0):
            raise ResetNeeded("no episode is under way. Call reset() first")
        self._action[0] = batch.actions.check_one(action)
        batch.step(self._action)
        ends = batch.terminated.item(0), batch.truncated.item(0)
        return batch.observe(0), batch.reward.item(0), *ends, batch.info(0)

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, the network as a (640, 640, 3) array of bytes."""
        return self.batch.picture(0) if self.render_mode else None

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


class AssociationEnv(OnScenario, SingleEnv):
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
        >>> env = gymnasium.make("dc_gym/WSR-v0", scenario="overload")
        >>> observation, info = env.reset(seed=0)
        >>> action = env.action_space.sample(info["action_mask"])
        >>> observation, reward, terminated, truncated, info = env.step(action)
    """

    def __init__(
        self, scenario: Any = None, *, split: str = "train", render_mode: str | None = None, **rules: Any
    ) -> None:
        super().__init__(ScenarioBatch(1, scenario, split, **rules), render_mode)
