"""The options of an environment."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

from numpy.typing import ArrayLike

from dc_gym.errors import InputError, UnknownArgumentError, unknown_name
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice, check_flag, check_integer
from dc_gym.support.settings import Settings, choice, optional, setting
from dc_gym.utility import Utility, check_utility

STARTS = ("empty", "random", "max-sinr")


def _check_start(name: str, value: Any) -> Any:
    return value if callable(value) else check_choice(name, value, STARTS)


@dataclasses.dataclass(frozen=True)
class Rules(Settings):
    """How episodes are played. `AssociationEnv` says what each field means."""

    objective: str = choice(*OBJECTIVES)
    actions: str = choice("move", "pair")
    moves: str = choice("all", "add")
    start: str | Callable[[Instance], ArrayLike] = setting("empty", _check_start)
    reward: str = choice("change", "best")
    scaled: bool = setting(False, check_flag)
    gains: bool = setting(True, check_flag)
    max_moves: int | None = setting(None, optional(check_integer), 1, 10**12)
    utility: Utility | None = setting(None, optional(check_utility))

    @classmethod
    def create(cls, **options: Any) -> Self:
        """The rules with these options. An unknown one is an error with a suggestion."""
        for name in options.keys() - set(cls.names()):
            raise UnknownArgumentError(
                f"got an unexpected keyword argument {name!r}, an "
                f"{unknown_name('environment argument', name, cls.names())}. "
                'A scenario\'s overrides go in scenario={"name": ..., "users": ...}, and a world\'s in world='
            )
        return cls(**options)


@dataclasses.dataclass(frozen=True)
class FrameEnvRules(Rules):
    """The same over frames. `FrameEnv` says what each field means."""

    actions: str = choice("all", "move", "pair")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reward != "change":
            raise InputError(
                'reward="best" does not apply over frames, where a frame\'s rewards sum to its value'
            )
        if self.utility is not None:
            raise InputError(
                "utility does not apply over frames. Set the world's change_cost or stall_seconds"
            )
        if self.start != "empty":
            raise InputError("start does not apply over frames, which each start from the last association")
        if self.actions == "all" and (self.moves != "all" or self.max_moves):
            raise InputError('moves and max_moves apply only with actions="move" or "pair"')
