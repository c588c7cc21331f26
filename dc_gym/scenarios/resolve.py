"""`scenario(...)`: `sources` turns what a user gives into a plan, and `build` turns that into a scenario."""

from collections.abc import Iterator
from typing import Any

from dc_gym.instance import Instance
from dc_gym.scenarios.base import Scenario
from dc_gym.scenarios.build import build
from dc_gym.scenarios.drop import Drop
from dc_gym.scenarios.files import naming
from dc_gym.scenarios.given import Instances, is_held_out
from dc_gym.scenarios.sources import Plan, plan_of, refuse_world


class Configured:
    """A scenario that remembers its plan, so that it can be described or changed again.

    Attributes:
        held_out: False if the splits share their instances, so that a policy trained here has seen its test.
    """

    task = "snapshot"

    def __init__(self, plan: Plan, built: Scenario) -> None:
        self.plan, self.built = plan, built
        self.capacity, self.held_out = built.capacity, is_held_out(built)

    def sample(self, seed: int, split: str = "train") -> Instance:
        """The instance of this seed in "train", "validation" or "test"."""
        return self.built.sample(seed, split)

    def describe(self) -> dict[str, Any]:
        """The source and the overrides, as plain JSON that `dc_gym.scenario` takes."""
        return self.plan.describe()

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled records would each have a type of their own, which numba keeps for ever.
        return _configure, (self.plan,)

    def __repr__(self) -> str:
        return f"dc_gym.scenario({self.describe()})"


class ConfiguredList(Configured):
    """A scenario of given instances. Length and indexing are those of its test split."""

    built: Instances

    def __len__(self) -> int:
        return len(self.built)

    def __getitem__(self, index: int) -> Instance:
        return self.built.of_split["test"][index]

    def __iter__(self) -> Iterator[Instance]:
        return iter(self.built)


def scenario(source: Any, /, **overrides: Any) -> Scenario:
    """A source of instances, with `sample(seed, split)` and `capacity`.

    Args:
        source: One of
            - a name: "small", "paper", "mixed", "overload" or "overload-57";
            - a TOML file of settings, or a dict of them;
            - an `Instance`, a list of them, an instance file or a folder of them;
            - a site list, saved or as a table, which gets fresh users for each seed;
            - a list of any of these, or names with commas between them, which makes a mix;
            - any object with `sample` and `capacity`.
        overrides: Settings. The commonest are `users`, `rings`, `picos_per_macro`, `near_picos`,
            `candidates`, `band` ("out" or "in"), `channel` ("36.814" or "38.901"), `macro_power_dbm`,
            `pico_power_dbm`, `demand` (a scenario's name), `weight`, `min_rate`, `max_rate` and
            `connectivity` ("dual" or "single"). An unknown one gets an error that lists them all. On an
            instance, `users` makes a population.

    Example:
        >>> scenario("paper", users=684).sample(seed=0, split="test")
        <Instance of 684 users, 570 picos and 57 macros>
    """
    if isinstance(source, Scenario) and not isinstance(source, type) and not overrides:
        refuse_world(source)
        return source
    with naming(source):
        return _configure(plan_of(source, overrides))


def describe(source: Any) -> dict[str, Any]:
    """A scenario as plain JSON. `scenario` rebuilds it, unless part of it exists only in Python."""
    return plan_of(source, {}).describe()


def task_of_object(given: Any) -> str:
    """The task of a source or a case. A user's own source need not say, since its cases do."""
    return given.task if hasattr(given, "task") else getattr(given.sample(0), "task", "snapshot")


def drop_of(source: Scenario) -> Drop | None:
    """The `Drop` that gives all of a scenario's instances as they are, if there is one."""
    return source.built if isinstance(source, Configured) and isinstance(source.built, Drop) else None


def _configure(plan: Plan) -> Configured:
    built = build(plan.source, plan.overrides)
    return (ConfiguredList if isinstance(built, Instances) else Configured)(plan, built)
