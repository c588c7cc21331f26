"""The options of an environment."""

import dataclasses
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from dc_gym.errors import InputError, unknown_name
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice, check_flag, check_integer

STARTS = ("empty", "random", "max-sinr")


@dataclasses.dataclass(frozen=True)
class Rules:
    """How episodes are played.

    Attributes:
        objective: "wsr" or "pf".
        actions: "move" puts a user on a slot, removes it, or stops. "pair" names a user out and a tuple in.
        moves: "all", or "add" to mask all but adds and stop.
        start: "empty", "random", "max-sinr", or a function from an instance to an association.
        reward: "change" in utility, or "best" to pay only for beating the episode's best.
        scaled: Whether rewards measure rates in the instance's own unit, `info["scale"]`.
        gains: Whether the observation holds each move's exact gain, and its bound by prices.
        max_moves: The moves in an episode; by default three for each user.
    """

    objective: str = "wsr"
    actions: str = "move"
    moves: str = "all"
    start: str | Callable[[Instance], ArrayLike] = "empty"
    reward: str = "change"
    scaled: bool = False
    gains: bool = True
    max_moves: int | None = None

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, OBJECTIVES)
        check_choice("actions", self.actions, ("move", "pair"))
        check_choice("moves", self.moves, ("all", "add"))
        check_choice("reward", self.reward, ("change", "best"))
        check_flag("scaled", self.scaled)
        check_flag("gains", self.gains)
        if not callable(self.start):
            check_choice("start", self.start, STARTS)
        if self.max_moves is not None:
            check_integer("max_moves", self.max_moves, 1, 10**12)

    @classmethod
    def create(cls, **options: Any) -> "Rules":
        """The rules with these options. An unknown one is an `InputError` with a suggestion."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in options.keys() - known:
            hint = 'A scenario\'s overrides go in scenario={"name": ..., "users": ...}'
            raise InputError(f"{unknown_name('environment argument', name, known)}. {hint}")
        return cls(**options)
