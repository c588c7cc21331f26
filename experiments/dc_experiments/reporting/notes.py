"""The words of a comparison's report: its title, its warnings, and how to read its table."""

import collections
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from dc_experiments.comparison.results import Results
from dc_gym.objectives import PROVEN_GAP

# Times that differ by less than this factor, or these seconds, differ by noise.
TIME_FACTOR, TIME_NOISE = 1.25, 0.002


def title(results: Results, against: Collection[str] = ()) -> str:
    """What was compared on what, in one sentence. A sweep is `against` its settings."""
    settings, count = results.settings, len(results.cases)
    what = f"The utility {settings['utility']['name']}" if "utility" in settings else results.goal.title
    what += f" against {' and '.join(against)}," if against else ""
    cases = f"{count} {settings['split']} {results.task.unit}{'s' * (count != 1)}"
    if "suite" in settings:
        return f"{what} on {cases} of the fixed suite {settings['suite']}"
    source = {key: value for key, value in settings[results.task.argument].items() if key not in against}
    return f"{what} on {cases} of {_source_name(source)}, seed {settings['seed']}"


def utility_words(results: Results) -> tuple[str, str, str]:
    """What the utility is: on an axis, and in the two lines over a column."""
    goal = results.goal
    if "utility" not in results.settings:
        return ", ".join(filter(None, [goal.quantity, goal.unit])), goal.heading, goal.unit
    if goal.sums_logarithms:
        return "exp(utility / users)", "exp(utility", "/ users)"
    return "utility", "", "utility"


def warnings(results: Results) -> Iterator[str]:
    """What a reader must know before trusting the figures."""
    yield from caveats(results)
    for name in results.rows:
        for first in results.failures(name)[:1]:
            yield f"{name} first failed on {results.task.unit} {first.instance}: {first.error}"
        bounds = np.inf if results.bounds is None or name in results.upper else results.bounds
        if (results.utilities(name) > bounds + PROVEN_GAP * np.abs(bounds) + 1e-9).any():
            yield f"{name} is above a proven bound. That is a fault in dc-gym; please report it."
    if results.failures(results.reference):
        yield (
            f"Nothing is measured against {results.reference}, whose failures would flatter the rest. "
            "--against names another method."
        )
    yield from _about_times(results)


def caveats(results: Results) -> Iterator[str]:
    """Those warnings that a published table must carry."""
    settings, unit, marked = results.settings, results.task.unit, collections.defaultdict(list)
    for name, rows in results.rows.items():
        for mark in results.marks(name).items():
            marked[mark].append(name)
        if failures := results.failures(name):
            worst = f", or the worst on that {unit} if that is less" * any(row.utility for row in failures)
            times = f"{len(failures)} of {len(rows)} times"
            yield f"(!) {name} failed {times}; a failure counts as utility 0{worst}."
    yield from (f"({word}) {', '.join(names)}: {meaning}" for (word, meaning), names in marked.items())
    yield from doubts(settings)
    # An agent does not know what it trained on, and a journal of version 1 did not ask.
    entries = {name: results.entries[name] for name in results.trained}
    unknown = [name for name, entry in entries.items() if entry["kind"] == "agent" or "marks" not in entry]
    if unknown and not settings.get("held_out", True):
        yield f"Every split has these same {unit}s, so if {' or '.join(unknown)} trained here it saw them."
    if repeats := settings["repeats_left_out"]:
        yield f"{repeats} of the {unit}s drawn were repeats, and are left out."
    if uncovered := sum(case.users - case.covered for case in results.cases):
        yield f"{uncovered / len(results.cases):.3g} users of each {unit} are out of coverage, on average."


def doubts(settings: Mapping[str, Any]) -> Iterator[str]:
    """Those that the network's import went on despite."""
    if accepted := settings.get("accepted"):
        yield f"The network was imported despite doubts: {', '.join(accepted)}."


def explanations(results: Results, keys: Collection[str]) -> Iterator[str]:
    """How to read a table of these columns."""
    settings, unit = results.settings, results.task.unit
    if given := [f"{name} has {pairs(e['options'])}" for name, e in results.entries.items() if e["options"]]:
        yield f"Options: {'; '.join(given)}."
    if tuned := [name for name, entry in results.entries.items() if entry.get("origin") == "tuned"]:
        yield f"Tuned for this world, apart from these {unit}s: {', '.join(tuned)}."
    for name, entry in results.entries.items():
        if entry["source"] != name and re.fullmatch(r"[a-z-]+-v\d+", entry["source"]):
            yield f"{name} is {entry['source']}."
        if entry["version"] != settings["dc_gym"]:
            yield f"The rows of {name} are as dc-gym {entry['version']} made them."
    if "utility" in settings:
        yield (
            f"The utility scores the {results.objective.upper()} allocator's shares, and does not change "
            "them. Its zero is arbitrary, so methods are compared by their differences."
        )
    elif results.goal.note:
        yield results.goal.note
    if results.bounds is not None and "bound" in keys:
        yield from _about_the_bound(results)
    if len(results.cases) == 1:
        yield f"One {unit} gives no interval."
    elif any(key.endswith("-interval") for key in keys):
        runs = {name: len(seeds) for name, seeds in settings["methods"].items()}
        seeds = "".join(f" and the {count} seeds of {name}" for name, count in runs.items() if count > 1)
        once = ", ".join(name for name in results.trained if runs[name] == 1)
        luck = f" They leave out the luck of training for {once} (one seed)." if once else ""
        yield f"Intervals are over {unit}s{seeds}, and paired where they compare two figures.{luck}"
    shown = [each for each in results.task.measures if (each.column or each.key) in keys]
    yield from dict.fromkeys(each.note for each in shown if each.note)


def _about_the_bound(results: Results) -> Iterator[str]:
    limits = {results.settings.get(key) for key in ("bound_seconds", "suite_bound_seconds")} - {None}
    if results.ceiling == "ceiling":
        how = "It is a quick bound from the cells' prices, and looser than a suite's."
        if any(limits):
            how = f"milp had up to {max(limits):g} s for each."
        elif limits:
            how = "It is that of a relaxation."
        yield f"{results.task.ceiling} {how}"
    elif results.ceiling == "bound":
        reached = f"{results.proven_optimal} of {len(results.cases)} {results.task.unit}s"
        yield f"The bound is proven, and may be loose: an answer reaches it on {reached}."


def _about_times(results: Results) -> Iterator[str]:
    if results.machine["cluster"]:
        yield "The times are from a cluster, whose workers may differ from this machine and each other."
    for name, processor in results.machine.get("added", {}).items():
        where = "under another load" if processor == results.machine["processor"] else f"on {processor}"
        yield f"{name} was added later, so it was timed {where}."
    starved = []
    for name, summary in results.summary.items():
        wall, cpu = summary.seconds, summary.cpu_seconds
        if wall is None or cpu is None:
            continue
        budget, took = results.entries[name]["options"].get("seconds"), results.decision_seconds(summary) or 0
        if budget is not None and took > 1.1 * budget + TIME_NOISE:
            yield f"{name} took {took:.3g} s on average, over its budget of {budget:g} s."
        if cpu > TIME_FACTOR * wall + TIME_NOISE:
            yield f"{name} kept {cpu / wall:.1f} cores busy. For times on one, set OMP_NUM_THREADS=1."
        if wall > TIME_FACTOR * cpu + TIME_NOISE:
            starved.append(name)
    if starved:
        yield f"The machine was busy, or they waited, so these times are too long: {', '.join(starved)}."


def pairs(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def _source_name(description: dict[str, Any]) -> str:
    rest = {key: value for key, value in description.items() if key not in ("digest", "instances", "sites")}
    if "mix" in rest:
        name = " and ".join(map(_source_name, rest.pop("mix")))
    else:
        origins = [rest.pop(key) for key in ("name", "file", "object") if key in rest]
        name = PurePath(origins[0]).name if origins else "the given network"
    return f"{name} ({pairs(rest)})" if rest else name
