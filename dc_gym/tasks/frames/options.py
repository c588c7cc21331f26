"""The options of an environment over frames."""

import dataclasses

from dc_gym.errors import InputError
from dc_gym.support.settings import choice
from dc_gym.tasks.snapshot.options import EnvOptions


@dataclasses.dataclass(frozen=True)
class FrameEnvOptions(EnvOptions):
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
