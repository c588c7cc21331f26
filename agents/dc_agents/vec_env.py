"""Any task's vector environment, also in the form that Stable-Baselines3 takes."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.env_util import make_vec_env as make_from_singles
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from dc_gym.envs.ids import IDS, find_id
from dc_gym.errors import InputError
from dc_gym.support.checks import check_choice
from dc_gym.tasks import worlds


def make_vec_env(env_id: str | None = None, n_envs: int = 1, seed: int | None = None, **env: Any) -> VecEnv:
    """An SB3 `VecEnv` of `n_envs` natively batched copies, with masks and episode statistics.

    Args:
        env_id: An environment's id, or its objective, "wsr" or "pf". With `world=` the task is the world's,
            and so by default is the objective.
        seed: Copy i takes `seed + i` at the first reset.
        env: The environment's arguments, such as `scenario=` and `threads=`.

    For a curriculum, `set_attr("scenario", other)` changes where all the copies draw later episodes.

    Example:
        >>> make_vec_env("wsr", n_envs=4, seed=0, scenario="small").reset()["users"].shape
        (4, 24, 10)
    """
    n_envs = env.pop("num_envs", n_envs)  # Gymnasium's name for it.
    if env_id not in IDS and "world" in env:
        world = env["world"] = None if env["world"] is None else worlds.world(env["world"])
        task, objective = (worlds.DEFAULT_TASK, "wsr") if world is None else (world.task, world.objective)
        env_id = find_id(env_id or objective, task).name
    name = find_id(env_id or "wsr").name
    if gymnasium.spec(name).vector_entry_point is None:
        return make_from_singles(lambda: gymnasium.make(name, **env), n_envs, seed)
    adapter = _Adapter(vector_env(name, n_envs, **env))
    if seed is not None:
        adapter.seed(seed)
    return adapter


def vector_env(env_id: str, n_envs: int, **env: Any) -> VectorEnv:
    """Gymnasium's form, in which a step that ends an episode begins the next."""
    mode: dict[str, Any] = {"autoreset_mode": AutoresetMode.SAME_STEP}
    is_native = gymnasium.spec(env_id).vector_entry_point is not None
    return gymnasium.make_vec(env_id, n_envs, **env, **(mode if is_native else {"vector_kwargs": mode}))


class _Adapter(VecEnv):
    def __init__(self, vector: Any) -> None:
        self.vector = vector
        super().__init__(vector.num_envs, vector.single_observation_space, vector.single_action_space)
        self._actions = np.empty(0)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, int)
        self._began = time.time()

    def reset(self) -> Any:
        copies, are_alike = np.arange(self.num_envs), not any(self._options)
        for copy, options in enumerate([{}] if are_alike else self._options):
            chosen = are_alike | (copies == copy)
            observation, infos = self.vector.reset(seed=self._seeds, options=options | {"reset_mask": chosen})
            for each in copies[chosen].tolist():
                self.reset_infos[each] = _info_of(infos, each)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0, 0
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, terminated, truncated, infos = self.vector.step(self._actions)
        ended = terminated | truncated
        self._returns += rewards
        self._lengths += 1
        keys = _own_keys(infos)
        each = [{key: infos[key][copy] for key in keys} for copy in range(self.num_envs)]
        for copy in np.flatnonzero(ended).tolist():
            self.reset_infos[copy] = each[copy]
            seconds = time.time() - self._began
            each[copy] = _info_of(infos["final_info"], copy) | {
                "terminal_observation": infos["final_obs"][copy],
                "TimeLimit.truncated": truncated.item(copy) and not terminated.item(copy),
                "episode": {"r": self._returns.item(copy), "l": self._lengths.item(copy), "t": seconds},
            }
            self._returns[copy], self._lengths[copy] = 0, 0
        return observation, rewards.astype(np.float32), ended, each

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("instance", "association"):
            values = getattr(self.vector, f"{attr_name}s")
        else:
            name = f"single_{attr_name}" if attr_name in ("observation_space", "action_space") else attr_name
            values = [getattr(self.vector, name)] * self.num_envs
        return [values[copy] for copy in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name not in ("scenario", "world") or indices is not None:
            raise InputError(
                f"{attr_name} cannot be set on a batched environment, which takes only a new scenario or "
                "world, for all its copies. Pass it to make_vec_env"
            )
        setattr(self.vector, attr_name, value)

    def env_method(self, method_name: str, *_: Any, indices: VecEnvIndices = None, **__: Any) -> list[Any]:
        check_choice("method of a batched environment", method_name, ("action_masks", "render"))
        results = getattr(self.vector, method_name)()
        return [None if results is None else results[copy] for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # Like a Monitor, the adapter reports each episode's unaltered return.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env_method("render")

    def close(self) -> None:
        self.vector.close()


def _info_of(infos: dict[str, Any], copy: int) -> dict[str, Any]:
    return {key: infos[key][copy] for key in _own_keys(infos)}


def _own_keys(infos: dict[str, Any]) -> list[str]:
    return [key for key in infos if not key.startswith(("_", "final_"))]
