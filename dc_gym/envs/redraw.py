"""Fresh drops without an `Instance` each. A batch plays far more of them than anybody looks at."""

from typing import Any

from dc_gym.engine.state import Tables, tables_of
from dc_gym.scenarios.base import Scenario
from dc_gym.scenarios.drop import Drawn, Drop
from dc_gym.scenarios.resolve import drop_of


class Redraw:
    """Draws a scenario's tables into the same arrays each time."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._scenario, self._drop, self._drawn = scenario, drop, drop.room()
        self._tables = tables_of(drop.instance_over(Drawn(*(array.view() for array in self._drawn))))

    def tables(self, seed: int, split: str) -> Tables:
        """Those of `scenario.sample(seed, split)`, until the next call."""
        self._drop.draw(seed, split, self._drawn)
        return self._tables

    def __reduce__(self) -> tuple[Any, ...]:
        return redraw_of, (self._scenario,)  # Pickling and copying cut a view from its array.


def redraw_of(scenario: Scenario) -> Redraw | None:
    """None unless it is a drop that a seed is sure to give again, as a user's own function might not."""
    drop = drop_of(scenario)
    return Redraw(scenario, drop) if drop is not None and drop.is_compiled else None
