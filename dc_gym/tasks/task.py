"""What the rest of the product knows of a task: one record, and what its cases and simulations offer."""

import collections
import dataclasses
import fnmatch
import functools
import math
import pkgutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from dc_gym.envs.ids import EnvId
from dc_gym.support.checks import check_choice


class Case(Protocol):
    """All that chance decides in an episode, whatever anyone does: an instance, a trace, or arrivals."""

    task: ClassVar[str]

    def digest(self) -> str:
        """A hash that two cases share only if every method would fare the same on both."""

    def to_arrays(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Plain arrays and a JSON header, for files that hold cases."""


class Record(Protocol):
    """What happened in a played case."""

    @property
    def utility(self) -> float:
        """What methods are ranked by."""

    @property
    def user_rates(self) -> np.ndarray:
        """The mean rate of each user who took part, in Mbit/s."""

    def measures(self) -> dict[str, float]:
        """What an operator would ask beside the utility. `Task.measures` says how to show each."""


class Simulation(Protocol):
    """A case under way, with all that follows from the decisions so far."""

    @property
    def case(self) -> Any:
        """What is being played."""

    @property
    def index(self) -> int:
        """How many decisions have been made."""

    @property
    def n_steps(self) -> int:
        """How many decisions there are in all."""

    @property
    def done(self) -> bool:
        """Whether the last decision has been made."""

    def observe(self) -> Any:
        """What a controller sees now. It holds nothing of the future, and changing it changes nothing."""

    def step(self, decision: Any) -> float:
        """Check and play a controller's decision, and return its reward."""

    def record(self) -> Record:
        """The whole episode, once it is done."""


class Goal(NamedTuple):
    """A task under one objective.

    Attributes:
        source: The scenario or world that is taken when none is named.
        reference: What everything is measured against, and what is cloned by default.
        standing: The other methods that take part in every comparison.
        title: The objective, at the start of a report's title.
        quantity, heading, unit: What the utility is, on an axis and over a column, and its unit.
        note: What a reader must know of the utility.
        least: 0 if no utility is negative on a case without costs, so that no interval is either.
        is_net: Whether costs are taken off the utility, so that a difference says more than a ratio.
        sums_logarithms: Whether values and bounds are sums of logarithms, over the users in coverage.
    """

    source: str
    reference: str
    standing: tuple[str, ...] = ()
    title: str = "Utility"
    quantity: str = "utility"
    heading: str = "utility"
    unit: str = ""
    note: str = ""
    least: float = -math.inf
    is_net: bool = False
    sums_logarithms: bool = False

    def utility(self, value: float, covered: int) -> float:
        """A value or a bound on the scale of the utility."""
        if not self.sums_logarithms:
            return value
        return math.exp(value / covered) if covered else 0.0


class Measure(NamedTuple):
    """A column of a report, which shows a mean over the cases.

    Attributes:
        key: In `Record.measures`. With a "*" at its end, and in the heading, it stands for several.
        heading: A few words, with the unit.
        form: The format of its figures. ".3g" takes no exponent, and ".1%" leaves its sign to the heading.
        column: The name by which a user chooses it, if not the key.
        if_any: Whether it is left out while every method has 0.
        note: What a reader must know of it.
    """

    key: str
    heading: str
    form: str = ".3g"
    column: str = ""
    if_any: bool = False
    note: str = ""


class Mark(NamedTuple):
    """A word that goes beside a method's name wherever its figures go.

    Attributes:
        meaning: A sentence or two, under the table.
        applies: Whether a method earns it, from its mean of each measure. One that is undefined is NaN.
    """

    word: str
    meaning: str
    applies: Callable[[Mapping[str, float]], bool]


def _nothing(*_: Any) -> dict[str, Any]:
    return {}


def _rates(_: Any, record: Record) -> list[dict[str, Any]]:
    return [{"user": user, "rate_mbps": float(rate)} for user, rate in enumerate(record.user_rates)]


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """One task. `table.add_task` makes it known.

    Attributes:
        name: As `world.task` and `case.task` give it, and as files record it.
        unit: One case, in a report's words.
        kind: One case, as its file's format and the option of `reset` name it.
        argument: What a source of cases is called in arguments and flags: "scenario" or "world".
        goals: By objective, the default first.
        ids: Its environments. An objective's first is its default.
        from_arrays: The inverse of a case's `to_arrays`.
        load: A case from its file.
        build: From a source and a dict of settings to an object with `capacity`, `sample(seed, split)` and
            perhaps `objective`. The source is a named scenario, a configured one, `Listed` cases of any task,
            or a user's own object. It refuses a source or a setting that the task cannot take.
        start: From a case and an objective to its `Simulation`. None if one answer settles a case.
        worlds: Its named worlds, each as the "name" of a scenario and settings.
        measures: The columns that its reports add.
        marks: What its reports say of a method whose figures could mislead.
        user, rate: What the entries of `Record.user_rates` belong to, and what they are, for their chart.
        timed: The measure of one decision's milliseconds, under a heading such as "a frame". Without it,
            reports give the time for a whole case.
        ceiling: What its bound is, in a sentence, if no method could reach it.
        trade_offs: For a setting, the keys of two measures that a sweep of it draws against each other.
        places: From a case to a row for each of its first users, such as a position, by which a sweep tells
            whether its points have the same ones.
        facts: From a case to more fields of a journal's `Case`, which must cost no simulation.
        details: From a case and its record to more fields of a journal's `Row`, and of `dc-gym solve --json`.
        rows: From a case and its record to the rows of `dc-gym solve --out`. Any "status" is counted.
    """

    name: str
    unit: str
    kind: str
    argument: str
    goals: Mapping[str, Goal]
    ids: Sequence[EnvId]
    from_arrays: Callable[[dict[str, np.ndarray], dict[str, Any]], Any]
    load: Callable[[Any], Any]
    build: Callable[[Any, dict[str, Any]], Any]
    start: Callable[[Any, str], Simulation] | None = None
    worlds: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    measures: Sequence[Measure] = ()
    marks: Sequence[Mark] = ()
    user: str = "user"
    rate: str = "rate"
    timed: Measure | None = None
    ceiling: str = ""
    trade_offs: Mapping[str, tuple[str, str]] = dataclasses.field(default_factory=dict)
    places: Callable[[Any], np.ndarray] | None = None
    facts: Callable[[Any], dict[str, Any]] = _nothing
    details: Callable[[Any, Any], dict[str, Any]] = _nothing
    rows: Callable[[Any, Any], Iterable[dict[str, Any]]] = _rates

    def objective(self, name: object = None) -> str:
        """The objective of this name if the task has it, or its default."""
        return check_choice("objective", next(iter(self.goals)) if name is None else name, self.goals)

    def goal(self, objective: str | None = None) -> Goal:
        return self.goals[self.objective(objective)]

    def measures_among(self, keys: Collection[str]) -> Iterator[Measure]:
        """The measures of these keys, with one for each key that a "*" stands for."""
        for measure in self.measures:
            for key in (key for key in keys if fnmatch.fnmatchcase(key, measure.key)):
                heading = measure.heading.replace("*", key[len(measure.key) - 1 :])
                yield measure._replace(key=key, heading=heading, column=measure.column or measure.key)

    def marks_of(self, means: Mapping[str, float | None]) -> dict[str, str]:
        """The words that a method of these mean measures earns, each with its meaning."""
        known = {key: mean for key, mean in means.items() if mean is not None}
        figures = collections.defaultdict(lambda: math.nan, known)
        return {mark.word: mark.meaning for mark in self.marks if mark.applies(figures)}

    def env_id(self, objective: str | None = None) -> str:
        """The default environment for an objective."""
        return next(each.name for each in self.ids if each.objective == self.objective(objective))


def later(path: str) -> Callable[..., Any]:
    """The function "module:name", imported when it is called. So `import dc_gym` loads no task's code."""
    return functools.partial(_call, path)


def _call(path: str, *arguments: Any) -> Any:
    return pkgutil.resolve_name(path)(*arguments)
