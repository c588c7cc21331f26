"""From a comparison's rows to the figures of each method, and the caveats that go with them."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dc_baselines.solver import METHODS
from dc_experiments.comparison.records import Case, Row
from dc_experiments.comparison.statistics import Share, difference, mean_interval, share, wins_ties_losses
from dc_gym.errors import InputError
from dc_gym.objectives import OBJECTIVES, PROVEN_GAP
from dc_gym.support.checks import check_choice

# Times that differ by less than this factor, or these seconds, differ by noise.
TIME_FACTOR, TIME_NOISE = 1.25, 0.002


@dataclasses.dataclass(frozen=True)
class Summary:
    """One method over all instances and training seeds. A failure counts as 0 wherever 0 has a meaning.

    Attributes:
        utility: The mean WSR value, or the mean of PF's geometric mean rate, in Mbit/s.
        of_reference: That mean over the reference method's, with its 95% interval. None if that ever failed.
        record: On how many instances it wins, ties and loses against the reference.
        of_bound: The mean over that of the proven bounds, which are often the optima. None without them.
        of_best_known: The mean over that of a suite's best known answers. None outside a suite.
        served: The mean number of users with a positive rate that, under WSR, meets their minimum.
        missed_minimums: The mean number of associated users who get less than their minimum.
        mean_rate, rate_5th_percentile: In Mbit/s, over the users served in all instances together.
        jain: The mean of Jain's index over all users, with a rate of 0 for those not served.
        seconds, cpu_seconds: The mean time of an answer, on the wall clock and on the processor.
        failures: How many of the trials gave no valid answer.
        trials: The instances times the training seeds.
        utility_interval: The 95% interval of `utility`, over instances and training seeds. It is not paired,
            so to tell two methods apart use `of_reference`. One instance gives None.
        over_reference: `utility` less the reference's, with its paired interval. The table shows it where the
            reference's utility is not positive, and a ratio would mean nothing.
        measures: The mean of each of the user's metrics and, on traces, of each of `Played.measures`, over
            the trials that have it.
    """

    utility: float
    of_reference: Share | None
    record: tuple[int, int, int] | None
    of_bound: Share | None
    of_best_known: Share | None
    served: float
    missed_minimums: float
    mean_rate: float | None
    rate_5th_percentile: float | None
    jain: float
    seconds: float | None
    cpu_seconds: float | None
    failures: int
    trials: int
    utility_interval: tuple[float, float] | None = None
    over_reference: Share | None = None
    measures: dict[str, float | None] = dataclasses.field(default_factory=dict)


class Results:
    """The rows of a finished comparison, and the figures that follow from them."""

    def __init__(self, header: Mapping[str, Any], records: Iterable[Case | Row], against: str | None) -> None:
        self.settings, self.machine, self.curves = header["settings"], header["machine"], header["curves"]
        methods = self.settings["methods"]
        self.objective: str = self.settings["objective"]
        self.is_of_traces: bool = self.settings.get("of_traces", False)
        self.unit = "trace" if self.is_of_traces else "instance"
        self.reference = check_choice("method", against or self.settings["expert"], methods)
        self.trained = [name for name, seeds in methods.items() if seeds[0]["kind"] in ("policy", "agent")]
        found: dict[Any, Any] = {record.key: record for record in records}
        cases = sorted((each for each in found.values() if isinstance(each, Case)), key=lambda c: c.instance)
        if len(found) != self.settings["instances"] * (1 + sum(map(len, methods.values()))):
            raise InputError("the comparison is unfinished. Run it again with the same folder to resume it")
        self.rows: dict[str, list[Row]] = {
            name: [found[name, run, case.instance] for run in range(len(seeds)) for case in cases]
            for name, seeds in methods.items()
        }
        # Where utilities can be negative, a 0 for failing would beat an honest answer.
        worst = dict.fromkeys((case.instance for case in cases), 0.0)
        for row in (row for rows in self.rows.values() for row in rows if row.error is None):
            worst[row.instance] = min(worst[row.instance], row.utility)
        for rows in self.rows.values():
            rows[:] = [dataclasses.replace(r, utility=worst[r.instance]) if r.error else r for r in rows]
        proven: dict[int, list[float]] = collections.defaultdict(list)
        for record in found.values():
            proven[record.instance] += [] if record.bound is None else [record.bound]
        self.cases: list[Case] = [
            dataclasses.replace(c, bound=min(proven[c.instance], default=None)) for c in cases
        ]

    def utilities(self, method: str) -> np.ndarray:
        """(training seeds, instances): the method's utilities. A failure has 0, or the instance's worst."""
        rows = self.rows[check_choice("method", method, self.rows)]
        return np.array([row.utility for row in rows]).reshape(-1, len(self.cases))

    def rates(self, method: str, everyone: bool = False) -> np.ndarray:
        """The rates of the users that the method served. `everyone` adds a 0 for each of the others."""
        rows = self.rows[check_choice("method", method, self.rows)]
        served = np.concatenate([row.rates for row in rows])
        users = sum(case.users for case in self.cases) * len(rows) // len(self.cases)
        return np.r_[served, np.zeros(users - len(served))] if everyone else served

    def over_time(self, method: str) -> np.ndarray:
        """(2, points): seconds, and the mean utility then, as far as the shortest trace goes."""
        lasts = {case.instance: case.seconds or 0.0 for case in self.cases}
        lines = [
            ((np.arange(len(row.over_time)) + 0.5) * lasts[row.instance] / len(row.over_time), row.over_time)
            for row in self.rows[check_choice("method", method, self.rows)]
            if row.over_time
        ]
        if not lines:
            return np.empty((2, 0))
        seconds = min((times for times, _ in lines), key=lambda times: times[-1])
        return np.array([seconds, np.mean([np.interp(seconds, *line) for line in lines], axis=0)])

    def versus(self, method: str, other: str) -> Share | None:
        """One method's mean utility over another's. None if the other ever failed, which would flatter."""
        scores, reference = self.utilities(method), self.utilities(other)
        if self._failures(other):
            return None
        return Share(1.0, None, None) if method == other else share(scores, reference)

    @functools.cached_property
    def summary(self) -> dict[str, Summary]:
        """Each method's figures, by name."""
        return {name: self._summarise(name) for name in self.rows}

    @functools.cached_property
    def measures(self) -> list[str]:
        """The names of the user's metrics and of a trace's measures."""
        return list(dict.fromkeys(key for rows in self.rows.values() for row in rows for key in row.measures))

    @functools.cached_property
    def proven_optimal(self) -> int:
        """On how many instances some answer reaches the bound, which is then the optimum."""
        if not self.ceiling_is_known:
            return 0
        return int((self.best_utilities >= self._bounds * (1 - PROVEN_GAP)).sum())

    @property
    def ceiling_is_known(self) -> bool:
        """Whether every instance has a bound."""
        return all(case.bound is not None for case in self.cases)

    @property
    def ceiling(self) -> str:
        """What `of_bound` is a share of: "optimum" if all are proven, "bound" or a trace's "ceiling"."""
        if self.is_of_traces:
            return "ceiling"
        return "optimum" if self.proven_optimal == len(self.cases) else "bound"

    def decision_seconds(self, summary: Summary) -> float | None:
        """The mean time that a budget applies to: an answer's or, on traces, a frame's without the radio."""
        milliseconds = summary.measures.get("frame_ms")
        return (milliseconds and milliseconds / 1000) if self.is_of_traces else summary.seconds

    def label(self, method: str) -> str:
        """The name to show. It tells when a policy had help, and when a method failed."""
        first = self.settings["methods"][method][0]
        label = method
        if first["kind"] == "policy" and "seconds" in first["options"] and "search" not in method:
            label += "+search"
        if method in self.trained:
            start = first["options"].get("start", first.get("env", {}).get("start"))
            if start in METHODS and start not in method:
                label += f" from {start}"
        return label + " (!)" * bool(self._failures(method))

    def warnings(self) -> Iterator[str]:
        """What a reader must know before trusting the figures."""
        for name in self.rows:
            if failures := self._failures(name):
                first = failures[0]
                yield f"{self._failed(name)} First, on {self.unit} {first.instance}: {first.error}"
            margin = PROVEN_GAP * np.abs(self._bounds) + 1e-9
            if self.ceiling_is_known and (self.utilities(name) > self._bounds + margin).any():
                yield f"{name} is above a proven bound. That is a fault in dc-gym; please report it."
        if self._failures(self.reference):
            yield (
                f"Nothing is measured against {self.reference}, whose failures would flatter the rest. "
                "--against names another method."
            )
        yield from self._time_warnings()
        yield from self._about_instances()

    def caveats(self) -> Iterator[str]:
        """Those warnings that a published table must carry, without their diagnostics."""
        yield from (self._failed(name) for name in self.rows if self._failures(name))
        yield from self._about_instances()

    def _failed(self, name: str) -> str:
        failures = self._failures(name)
        worst = f", or the worst on that {self.unit} if that is less" * any(row.utility for row in failures)
        times = f"{len(failures)} of {len(self.rows[name])} times"
        return f"(!) {name} failed {times}; a failure counts as utility 0{worst}."

    def _about_instances(self) -> Iterator[str]:
        if self.trained and not self.settings.get("held_out", True):
            yield f"Every split has these same {self.unit}s, so a policy trained here has seen them."
        if repeats := self.settings["repeats_left_out"]:
            yield f"{repeats} of the {self.unit}s drawn were repeats, and are left out."
        if uncovered := sum(case.users - case.covered for case in self.cases):
            yield f"{uncovered / len(self.cases):.3g} users of an instance are out of coverage, on average."

    def _time_warnings(self) -> Iterator[str]:
        if self.machine["cluster"]:
            yield "The times are from a cluster, whose workers may differ from this machine and each other."
        for name, processor in self.machine.get("added", {}).items():
            where = "under another load" if processor == self.machine["processor"] else f"on {processor}"
            yield f"{name} was added later, so it was timed {where}."
        starved = []
        for name, summary in self.summary.items():
            wall, cpu = summary.seconds, summary.cpu_seconds
            if wall is None or cpu is None:
                continue
            budget = self.settings["methods"][name][0]["options"].get("seconds")
            took = self.decision_seconds(summary) or 0
            if budget is not None and took > 1.1 * budget + TIME_NOISE:
                yield f"{name} took {took:.3g} s on average, over its budget of {budget:g} s."
            if cpu > TIME_FACTOR * wall + TIME_NOISE:
                yield f"{name} kept {cpu / wall:.1f} cores busy. For times on one, set OMP_NUM_THREADS=1."
            if wall > TIME_FACTOR * cpu + TIME_NOISE:
                starved.append(f"{name} {cpu / wall:.0%}")
        if starved:
            yield f"The machine was busy, or a method waited. Time spent on a core: {', '.join(starved)}."

    def _failures(self, method: str) -> list[Row]:
        return [row for row in self.rows[method] if row.error is not None]

    def _stored(self, field: str) -> np.ndarray:
        pairs = [(getattr(case, field), case.covered) for case in self.cases]
        utility = OBJECTIVES["wsr" if self.is_of_traces else self.objective].utility
        return np.array([0.0 if value is None else utility(value, covered) for value, covered in pairs])

    @functools.cached_property
    def _bounds(self) -> np.ndarray:
        return self._stored("bound")

    @functools.cached_property
    def best_utilities(self) -> np.ndarray:
        """(instances,): the best that the suite knows, or that any method found here."""
        return np.vstack([self._stored("best_known"), *map(self.utilities, self.rows)]).max(axis=0)

    def _summarise(self, name: str) -> Summary:
        rows, scores, rates = self.rows[name], self.utilities(name), self.rates(name)
        # Failing is often quick, and must not make a method look fast.
        answered = [row for row in rows if row.error is None]
        paired = name != self.reference and not self._failures(self.reference)
        of_bound = share(scores, self._bounds) if self.ceiling_is_known else None
        if of_bound is not None and of_bound.high is not None:
            of_bound = of_bound._replace(high=min(of_bound.high, max(of_bound.value, 1.0)))
        return Summary(
            utility=float(scores.mean()),
            of_reference=self.versus(name, self.reference),
            record=wins_ties_losses(scores, self.utilities(self.reference)) if paired else None,
            of_bound=of_bound,
            of_best_known=share(scores, self._stored("best_known")) if "suite" in self.settings else None,
            served=float(np.mean([row.served for row in rows])),
            missed_minimums=float(np.mean([row.missed_minimums for row in rows])),
            mean_rate=float(rates.mean()) if rates.size else None,
            rate_5th_percentile=float(np.percentile(rates, 5)) if rates.size else None,
            jain=float(np.mean([row.jain for row in rows])),
            seconds=float(np.mean([row.seconds for row in answered])) if answered else None,
            cpu_seconds=float(np.mean([row.cpu_seconds for row in answered])) if answered else None,
            failures=len(rows) - len(answered),
            trials=len(rows),
            utility_interval=mean_interval(scores),
            over_reference=difference(scores, self.utilities(self.reference)) if paired else None,
            measures={key: _mean([row.measures.get(key) for row in rows]) for key in self.measures},
        )


def _mean(figures: list[float | None]) -> float | None:
    known = [figure for figure in figures if figure is not None]
    return float(np.mean(known)) if known else None
