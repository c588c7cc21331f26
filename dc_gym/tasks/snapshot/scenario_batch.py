"""A batch whose episodes are a scenario's instances."""

import functools
from typing import Any

import numpy as np

from dc_gym.engine.state import Tables, tables_of
from dc_gym.envs.ids import find_id
from dc_gym.scenarios import resolve
from dc_gym.scenarios.drop import Drawn
from dc_gym.seeds import SPLITS
from dc_gym.support.checks import check_choice, check_names
from dc_gym.tasks.snapshot.batch import Batch
from dc_gym.tasks.snapshot.options import EnvOptions
from dc_gym.tasks.snapshot.task import SNAPSHOT


class ScenarioBatch(Batch):
    """It takes the arguments of `AssociationEnv`."""

    def __init__(
        self, size: int, scenario: Any, split: str, env_id: str | None = None, **options: Any
    ) -> None:
        rules = EnvOptions.create(**options)
        scenario = resolve.scenario(SNAPSHOT.goal(rules.objective).source if scenario is None else scenario)
        super().__init__(scenario.capacity, size, rules, find_id(env_id or rules.objective).columns)
        self.split = check_choice("split", split, SPLITS)
        self.take_scenario(scenario)

    def take_scenario(self, source: Any) -> None:
        """Draw later episodes from another scenario, which must fit the spaces."""
        scenario = resolve.scenario(source)
        self._check_fit(scenario.capacity, "scenario")
        drop = resolve.drop_of(scenario)
        # A user's own function might not give the same drop twice, or might want the instance.
        has_function = callable(self.rules.start) or callable(self.rules.utility)
        is_lazy = drop is not None and drop.is_compiled and not has_function
        self.scenario, self._buffer = scenario, _DropBuffer(scenario) if is_lazy else None

    def begin(self, env_index: int, seed: int, options: dict[str, Any] | None) -> None:
        """Begin the episode of a seed. Few ever look at an autoreset's instance, so it is built on demand."""
        draw = functools.partial(self.scenario.sample, seed, self.split)
        if options is None and self._buffer:
            tables = self._buffer.draw(seed, self.split)
            return self._restart(env_index, tables, draw, self._first_slots(env_index, tables, seed))
        check_names("reset option", options := options or {}, ["instance", "association"])
        given = options.get("instance")
        self.start(env_index, draw() if given is None else given, options.get("association"), seed)

    def picture(self, env_index: int) -> np.ndarray:
        from dc_gym.drawing import picture  # Loads matplotlib.

        return picture(self.instance(env_index), self.association(env_index), self.rules.objective)


class _DropBuffer:
    """Draws a drop's tables into the same arrays each time."""

    def __init__(self, scenario: Any) -> None:
        self._scenario, self._drop = scenario, scenario.built
        self._drawn = self._drop.allocate_buffers()
        self._tables = tables_of(self._drop.instance_over(Drawn(*(array.view() for array in self._drawn))))

    def draw(self, seed: int, split: str) -> Tables:
        self._drop.draw(seed, split, self._drawn)
        return self._tables

    def __reduce__(self) -> tuple[Any, ...]:
        return _DropBuffer, (self._scenario,)  # Pickling and copying cut a view from its array.
