"""What every environment has, single or vector: a batch, and a way from seeds to episodes."""

import dataclasses
import importlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from dc_gym.errors import UnknownArgumentError, unknown_name
from dc_gym.scenarios.sources import as_plain, can_rebuild, describe_object
from dc_gym.support.checks import check_choice

METADATA = {"render_modes": ["rgb_array"], "render_fps": 4}

_SEED_BITS = 62


def next_seed(seed: int | None, generator: np.random.Generator) -> int:
    """A given seed is the scenario's own. Without one, the next comes from the environment's generator."""
    # Raw bits, because NumPy keeps only those the same from version to version.
    return (generator.bit_generator.random_raw() if seed is None else seed) % 2**_SEED_BITS


def check_arguments(given: Iterable[str], known: Sequence[str], advice: str) -> None:
    """Refuse an unknown argument of an environment, in the words that other libraries look for."""
    for name in set(given) - set(known):
        suggestion = unknown_name("environment argument", name, known)
        raise UnknownArgumentError(f"got an unexpected keyword argument {name!r}, an {suggestion}. {advice}")


class BatchedEnv:
    """A shell around a task's `batch` of episodes, which is internal.

    A batch has `rules` with an `objective`, a `split`, an `observation_space`, and `actions`, which give the
    action space and check actions. `begin` starts a copy's episode, with None for the options of an
    autoreset, and `has_instance` says whether it ever had one. `step` plays, and fills the arrays `reward`,
    `terminated` and `truncated`. `observe`, `info`, `infos` and `picture` hand out what is seen.
    """

    _source_name: str  # The argument and the property that say where episodes come from.
    _spec: EnvSpec | None = None

    def __init__(self, batch: Any, render_mode: str | None) -> None:
        self.batch, self.rules, self.objective = batch, batch.rules, batch.rules.objective
        self.render_mode = render_mode and check_choice("render_mode", render_mode, ["rgb_array"])

    @property
    def split(self) -> str:
        """One of "train", "validation" and "test". Assigning it takes effect with the next episode."""
        return self.batch.split

    @split.setter
    def split(self, split: str) -> None:
        self.batch.split = split

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of the arguments, with the source in JSON if that can rebuild it."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec and not isinstance(spec.kwargs.get(name := self._source_name), str | None):
            description = as_plain(describe_object(getattr(self, name)))
            if can_rebuild(description):
                spec = dataclasses.replace(spec, kwargs=spec.kwargs | {name: description})
        self._spec = spec


def moved(**homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__` for the classes that stored files name there, and a task's folder holds."""

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(name)
        return getattr(importlib.import_module(homes[name]), name)

    return get
