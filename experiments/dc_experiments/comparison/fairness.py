"""What keeps a comparison from flattering: rules tuned for its world, and no method tested on what it saw."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from dc_baselines.adapters import Solver
from dc_baselines.controllers.retuning import Tuning, is_tuned_for, settings_for
from dc_experiments.comparison.contenders import Contenders
from dc_experiments.comparison.source import Source
from dc_gym.errors import InputError
from dc_gym.scenarios.seen import overlap

_UPPER = "It breaks the task's rules to show what they cost, so it is no opponent."


def marks_of(name: str, seeds: list[Solver], source: Source, seen: bool) -> dict[str, str]:
    """The mark of a method that trained or was tuned on what is tested. Unless `seen`, it is refused."""
    if not any(overlap(solver.seen, source.parts) for solver in seeds):
        return {}
    cases = f"{source.task.unit}s"
    if not seen:
        raise InputError(
            f"{name} trained or was tuned on these {source.split} {cases}, so its figures would flatter it. "
            f"Test it on other {cases}, or give --seen (seen=True in Python) to go on with that label"
        )
    return {"seen": f"It trained or was tuned on these {cases}, so its figures flatter it."}


def tuned_reference(contenders: Contenders, source: Source, utility: Any) -> str | None:
    """The method that is a file of the reference's settings, tuned for this very problem."""
    rule = source.task.goal(source.objective).reference
    fitting = (name for name, seeds in contenders.items() if all(_fits(it, source, utility) for it in seeds))
    return next((name for name in fitting if contenders[name][0].target == rule), None)


def tuned(
    solver: Solver, entry: dict[str, Any], source: Source, earlier: Mapping[str, Any], **how: Any
) -> tuple[Solver, dict[str, Any]]:
    """A solver and its journal's entry, with the settings for this world if it is a rule.

    Args:
        earlier: Its entry in a comparison that is being resumed, whose tuning is taken again.
        how: As `settings_for` takes them.
    """
    if not solver.is_rule:
        return solver, entry
    marks = entry["marks"] | ({"upper reference": _UPPER} if entry["kind"] == "upper" else {})
    if solver.source != solver.target:  # It is a file, which brings its settings.
        if solver.tuned_for and not _fits(solver, source, how.get("utility")):
            marks["untuned"] = "Its file is not that of a finished tuning for this world and utility."
        return solver, entry | {"marks": marks}
    if earlier.get("origin") == "tuned" and earlier["source"] == solver.source and not how.get("untuned"):
        tuning = Tuning(earlier["settings"], "tuned")
    else:
        tuning = settings_for(source.origin, solver.target, source.objective, split=source.split, **how)
    if tuning.origin == "untuned":
        marks["untuned"] = f"Not tuned for this world, since {tuning.why}. A lead over it may flatter."
    entry = entry | {"settings": tuning.settings, "origin": tuning.origin, "marks": marks}
    return dataclasses.replace(solver, options={**tuning.settings, **solver.options}), entry


def _fits(file: Solver, source: Source, utility: Any) -> bool:
    return is_tuned_for(file.tuned_for, source.origin, source.objective, utility)
