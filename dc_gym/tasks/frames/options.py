"""The options of an environment over frames."""

import dataclasses

from dc_gym.errors import InputError
from dc_gym.support.settings import choice
from dc_gym.tasks.snapshot.options import EnvOptions


@dataclasses.dataclass(frozen=True)
class FrameEnvOptions(EnvOptions):
    """The same over frames. `FrameEnv` says what each field means."""

    actions: str = choice("all", "move", "pair")
    observation: str = choice("dict", "array")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reward != "change":
            raise InputError(
                'reward="best" does not apply over frames, where a frame\'s rewards sum to its value'
            )
        if self.utility is not None:
            raise InputError(
                "utility does not apply to an environment over frames. Make your reward in a wrapper, from "
                "the association, rates, stalled, user_id and user_rewards in each step's info. To judge "
                "whole episodes by a utility, give it to compare, tune or train"
            )
        if self.start != "empty":
            raise InputError("start does not apply over frames, which each start from the last association")
        if self.actions == "all" and (self.moves != "all" or self.max_moves):
            raise InputError('moves and max_moves apply only with actions="move" or "pair"')
