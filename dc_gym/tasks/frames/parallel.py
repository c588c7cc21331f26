"""The way to the multi-agent environment, which loads PettingZoo only when it is asked for."""

from typing import TYPE_CHECKING, Any

from dc_gym.errors import InputError, require_extra
from dc_gym.support.checks import check_integer
from dc_gym.tasks import worlds
from dc_gym.tasks.frames.env import FrameEnv

if TYPE_CHECKING:
    from dc_gym.tasks.frames.zoo import ParallelFrames


def parallel_env(
    world: Any = "streams",
    objective: str | None = None,
    reward: str = "team",
    *,
    observation: str = "dict",
    max_cycles: int | None = None,
    **arguments: Any,
) -> "ParallelFrames":
    """A PettingZoo `ParallelEnv` in which each row of a world is an agent, and a step is a frame.

    The agents `user_0`, `user_1`, … all live to the last frame, which truncates. An action is a slot, K for
    no tuple, or K + 1 for the previous pico. An observation holds the "action_mask" and, as "observation",
    the user's own features and those of its tuples and their cells, which `env.features` names. Its length
    does not grow with the network. An agent's info has the "action_mask" too, the frame's "value", and the
    row's own "association", "rates", "stalled" and "user_id". It needs the extra `multiagent`.

    Args:
        world: Anything that `dc_gym.world` takes.
        objective: "wsr" or "pf"; by default the world's own.
        reward: "team" is the frame's value. "own" is the agent's own term of it, less its own costs.
            "difference" is the frame's value less its value had the row been empty.
        observation: "array" gives the plain vector, which SuperSuit's wrappers need.
        max_cycles: The frames of an episode, in place of the world's `frames`.
        arguments: `split`, `scaled`, `gains` and `render_mode`, as for `dc_gym/WSRFrames-v0`.

    Example:
        >>> env = parallel_env("streams", reward="own")
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, *ends, infos = env.step(dict.fromkeys(env.agents, 0))
        >>> round(sum(rewards.values()) - infos["user_0"]["value"], 6) == 0
        True
    """
    require_extra("pettingzoo", "multiagent")
    from dc_gym.tasks.frames.zoo import ParallelFrames

    for name in arguments.keys() & {"actions", "moves", "max_moves"}:
        raise InputError(
            f"{name} does not apply to parallel_env, whose agents all act at once. An episode's length is "
            "max_cycles"
        )
    length = {} if max_cycles is None else {"frames": check_integer("max_cycles", max_cycles, least=1)}
    world = worlds.world(world, **length)
    return ParallelFrames(
        FrameEnv(world, objective=objective or world.objective, **arguments), reward, observation
    )
