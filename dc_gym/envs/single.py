"""`dc_gym/WSR-v0` and `dc_gym/PF-v0`."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from dc_gym.envs.base import METADATA, BatchOnScenario
from dc_gym.instance import Instance
from dc_gym.moves import Move

Observation = dict[str, np.ndarray]


class AssociationEnv(BatchOnScenario, gymnasium.Env[dict[str, Any], Any]):
    """Add, remove or swap (user, pico) tuples, for the exact change in utility.

    A masked action changes nothing, earns 0 and spends a move. The episode terminates at stop or when the
    moves are spent; under PF each user without a tuple then takes its strongest pico. docs/environments.md
    has the rest.

    Args:
        scenario: Anything that `dc_gym.scenario` takes. By default "overload" for WSR and "small" for PF.
        split: "train", "validation" or "test". `reset(seed=s)` plays `scenario.sample(s, split)`.
        render_mode: None or "rgb_array".
        rules: `actions`, `moves`, `start`, `reward`, `scaled`, `gains` and `max_moves`, as `Rules` has them.

    Example:
        >>> env = gymnasium.make("dc_gym/WSR-v0", scenario="overload")
        >>> observation, info = env.reset(seed=0)
        >>> action = env.action_space.sample(info["action_mask"])
        >>> observation, reward, terminated, truncated, info = env.step(action)
    """

    metadata = METADATA

    def __init__(
        self, scenario: Any = None, *, split: str = "train", render_mode: str | None = None, **rules: Any
    ) -> None:
        super().__init__(1, scenario, split, render_mode, rules)
        self.observation_space = self.batch.observation_space
        self.action_space = self.batch.actions.space()
        self._action = np.zeros((1, len(self.batch.actions.sizes)), np.int64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. `options` may give an "instance" and an "association", for this episode only."""
        super().reset(seed=seed)
        self._begin(0, seed, self.np_random, options)
        return self.batch.observe(0), self.batch.info(0)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        batch = self.batch
        if batch.moves_left.item(0) == 0:
            raise ResetNeeded("no episode is under way. Call reset() first")
        self._action[0] = batch.actions.check_one(action)
        batch.step(self._action)
        return batch.observe(0), batch.reward.item(0), batch.terminated.item(0), False, batch.info(0)

    def render(self) -> Any:
        return self._frame(0) if self.render_mode else None

    def action_masks(self) -> np.ndarray:
        """The legal actions as one flat boolean array, which is how sb3-contrib asks for them."""
        return self.batch.observation["action_mask"][0].astype(bool)

    @property
    def instance(self) -> Instance:
        """This episode's instance."""
        return self.batch.instance(0)

    @property
    def association(self) -> np.ndarray:
        """Each of the instance's users' pico, or -1."""
        return self.batch.association(0)

    @property
    def moves_left(self) -> int:
        """The moves that this episode has left; 0 once it has ended."""
        return self.batch.moves_left.item(0)

    def encode(self, move: Move) -> Any:
        """The action for an `Add`, `Remove`, `Swap` or `Stop`."""
        return self.batch.actions.encode(self.instance, move)

    def decode(self, action: Any) -> Move:
        """The move that an action stands for now."""
        return self.batch.actions.decode(self.instance, self.association, action)
