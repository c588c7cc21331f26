"""The options of an environment."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

from numpy.typing import ArrayLike

from dc_gym.envs.base import check_arguments
from dc_gym.instance import Instance
from dc_gym.objectives import OBJECTIVES
from dc_gym.support.checks import check_choice, check_flag, check_integer
from dc_gym.support.settings import Settings, choice, optional, setting
from dc_gym.utility import Utility, check_utility

STARTS = ("empty", "random", "max-sinr")

_ADVICE = 'A scenario\'s overrides go in scenario={"name": ..., "users": ...}, and a world\'s in world='


def _check_start(name: str, value: Any) -> Any:
    return value if callable(value) else check_choice(name, value, STARTS)


@dataclasses.dataclass(frozen=True)
class EnvOptions(Settings):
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
        check_arguments(options, cls.names(), _ADVICE)
        return cls(**options)
