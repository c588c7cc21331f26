"""`dc_gym/WSRFrames-v0` and `dc_gym/PFFrames-v0`."""

from typing import Any

from dc_gym.tasks.frames.batch import WorldBatch
from dc_gym.tasks.frames.frame import Frame
from dc_gym.tasks.frames.per_user import agent_features
from dc_gym.tasks.frames.simulation import Simulation
from dc_gym.tasks.frames.trace import Trace
from dc_gym.tasks.on_world import OnWorld
from dc_gym.tasks.snapshot.env import InstanceEnv, InstanceVectorEnv


class _OverFrames(OnWorld):
    @property
    def features(self) -> tuple[str, ...]:
        """The names of the columns of `observation="array"`."""
        return agent_features(self.batch.capacity.slots)


class FrameEnv(_OverFrames, InstanceEnv):
    """Associate users who move, come and go, frame by frame, where a change and a stall each have a cost.

    The spaces are sized for the world's U rows with K slots each.

    Actions:
        "all" is a whole frame in one step, `MultiDiscrete([K + 2] * U)`: for each row a slot, K for no tuple,
        or K + 1 for its previous pico. "move" and "pair" are as in `dc_gym/WSR-v0`, from as much of the last
        association as still seems to fit, and cannot wish for what does not. Stop or the last move ends the
        frame. Then `dc_gym.repair` decides, on the true rates, who is served.

    Observation:
        That of `dc_gym/WSR-v0` for the open frame as reported, with the columns of `dc_gym.FRAME_FEATURES`.
        With `observation="array"` it is instead `dc_gym.user_features` of that, (U, features), and
        `features` names the columns.

    Info:
        Beside a snapshot's keys it has "frame_ended", and "frame", the open frame's number. "value" is the
        true value of the frame that has just ended, and otherwise the open frame's as reported. Five (U,)
        arrays tell of the frame that has just ended, and are blank if the step ended none: "association",
        each row's pico or -1; "rates", in Mbit/s; "stalled"; "user_id", or -1; and "user_rewards", which
        sum to the frame's rewards.

    Reward:
        A move earns its exact change in the frame's value as reported. The step that ends a frame earns the
        rest, so a frame's rewards sum to its true value.

    Start and end:
        `reset(seed=s)` plays `world.sample(s, split)`, or the "trace" in its `options`. The last frame
        truncates the episode, and nothing terminates it.

    Args:
        world: Anything that `dc_gym.world` takes. By default "streams" for WSR and "moving" for PF.
        actions: "all" (the default), "move" or "pair".
        observation: "dict" (the default), or "array" for a row of features for each user.
        render_mode: With "rgb_array", `render()` draws who was truly served in the frame that has just ended.
        split, scaled, gains, moves, max_moves: As for `dc_gym/WSR-v0`. `max_moves` is for a frame.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("dc_gym/WSRFrames-v0", world="streams")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0] * 48)
        >>> reward == info["value"]
        True
    """

    def __init__(
        self, world: Any = None, *, split: str = "train", render_mode: str | None = None, **rules: Any
    ) -> None:
        super().__init__(WorldBatch(1, world, split, **rules), render_mode)

    @property
    def simulation(self) -> Simulation:
        """The episode, to read until the next reset: `observe()` gives a frame, and `record()` the whole."""
        return self.batch.simulation(0)

    @property
    def trace(self) -> Trace:
        """The episode's trace, future and all. A policy must not read it."""
        return self.simulation.case

    @property
    def frame(self) -> Frame:
        """The open frame, as a controller sees it."""
        return self.simulation.observe()

    def encode(self, move: Any) -> Any:
        """The action for a move, or with `actions="all"` for an association of the open frame's instance."""
        return super().encode(move)

    def decode(self, action: Any) -> Any:
        """The move that an action stands for now, or with `actions="all"` the pico that each row wishes."""
        if self.rules.actions != "all":
            return super().decode(action)
        return self.batch.actions.decode(self.instance, self.frame.previous, action)


class FrameVectorEnv(_OverFrames, InstanceVectorEnv):
    """`num_envs` copies of `dc_gym/WSRFrames-v0` or `dc_gym/PFFrames-v0` in one set of arrays.

    It takes the single environment's arguments, and `autoreset_mode`, `threads` and `max_episode_steps`.
    """

    def __init__(self, num_envs: int = 1, world: Any = None, **arguments: Any) -> None:
        super().__init__(WorldBatch, num_envs, world=world, **arguments)

    @property
    def simulations(self) -> list[Simulation]:
        """Each copy's episode."""
        return [self.batch.simulation(env_index) for env_index in range(self.num_envs)]

    @property
    def frames(self) -> list[Frame]:
        """Each copy's open frame."""
        return [simulation.observe() for simulation in self.simulations]
