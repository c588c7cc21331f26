"""Measure the shipped policies for docs/results.md, each with its own moves alone.

    python benchmarks/policies.py suite
    python benchmarks/policies.py kept-out
    python benchmarks/policies.py public melbourne.npz uji.npz
    python benchmarks/policies.py training runs/ppo runs/evolved
    python benchmarks/policies.py imitation runs

docs/results.md has the commands that make the files and the runs.
"""

import argparse
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from kept_out import KINDS
from results import SUITES
from results_page import keep_report, keep_table, percent, write_pages

import dc_agents
from dc_agents.learned_search.move_features import INPUTS
from dc_agents.learned_search.rollout import roll_out
from dc_baselines import solve
from dc_experiments import compare, suite
from dc_experiments.comparison.statistics import share
from dc_gym import Engine, Instance, scenario
from dc_gym.objectives import OBJECTIVES
from dc_gym.tasks.table import task_named

IMITATIONS = {
    "gels-clone": ("overload", "wsr"),
    "ospa-clone": ("small", "pf"),
    **dict.fromkeys(("anneal-clone", "dagger", "ppo-alone", "clone-then-ppo"), ("overload", "wsr")),
}


def unlearned(objective: str, by_density: bool = False) -> Callable[[Instance], np.ndarray]:
    """The shipped policy with its network zeroed. One weight by hand ranks by gain for each unit of time."""
    weights = dc_agents.load(objective).weights
    weights = dataclasses.replace(weights, flat=np.zeros_like(weights.flat))
    weights.tensors()["direct.weight"][0, INPUTS.index("log_use")] = -by_density
    return lambda instance: roll_out(weights, Engine(instance, objective)).association


def on_suite() -> None:
    for objective, names in SUITES.items():
        methods: dict[str, Any] = {f"{objective}-v1": f"{objective}-v1", "zeroed": unlearned(objective)}
        if objective == "wsr":
            methods["by-hand"] = unlearned(objective, by_density=True)
        for name in names:
            others = [f"{objective}-v0", "local-search", *(["milp"] if objective == "wsr" else [])]
            report = compare(suite(name, objective), methods | {each: each for each in others})
            keep_report(f"policies/{objective}/{name}", report.as_dict())


def utilities(instances: Sequence[Instance], objective: str, *methods: str) -> dict[str, np.ndarray]:
    """(1, instances) for the policy, for the same zeroed, and for built-in methods."""
    policy, zeroed = dc_agents.load(objective), unlearned(objective)
    values = {name: [solve(each, name, objective).value for each in instances] for name in methods}
    values["policy"] = [policy.solve(each).value for each in instances]
    values["zeroed"] = [Engine(each, objective, zeroed(each)).value for each in instances]
    covered = [int(each.covered.sum()) for each in instances]
    return {
        name: np.array([list(map(OBJECTIVES[objective].utility, own, covered))])
        for name, own in values.items()
    }


def against_local_search(found: dict[str, np.ndarray]) -> list[str]:
    policy, reference = found["policy"], found["local-search"]
    return [
        percent(share(policy, reference), 1),
        f"{100 * (policy / reference).min():.1f}",
        percent(share(found["zeroed"], reference), 1),
    ]


def kept_out() -> None:
    rows = [
        [
            "% of `local-search`",
            "instances",
            "`wsr-v1`",
            "its worst",
            "zeroed",
            "`pf-v1`",
            "its worst",
            "zeroed",
        ]
    ]
    for kind, count in KINDS.items():
        instances = [kind(seed) for seed in range(count)]
        rows.append([kind.__name__.replace("_", " "), str(count)])
        for objective in OBJECTIVES:
            rows[-1] += against_local_search(utilities(instances, objective, "local-search"))
        print(*rows[-1], sep=" | ", flush=True)
    keep_table("policies/kept-out", rows)


def public(*files: str) -> None:
    rows = [["network", "users", "policy", "% of `local-search`", "its worst", "zeroed", "% of GELS or OSPA"]]
    for objective, goal in task_named("snapshot").goals.items():
        for file in files:
            # PF ignores the demand, so there the whole network is one instance.
            for size, count in (({"users": 100}, 50), ({}, 20 if objective == "wsr" else 1)):
                source = scenario(file, demand="overload", **size)
                instances = [source.sample(seed, "test") for seed in range(count)]
                found = utilities(instances, objective, "local-search", goal.reference)
                names = [Path(file).stem, f"{instances[0].n_users:,}", f"`{objective}-v1`"]
                rows.append(
                    [
                        *names,
                        *against_local_search(found),
                        percent(share(found["policy"], found[goal.reference]), 1),
                    ]
                )
                print(*rows[-1], sep=" | ", flush=True)
    keep_table("policies/public", rows)


def training(*folders: str) -> None:
    rows = [["run", "CPU seconds", "% of GELS, validation", "% of GELS, suite", "% of the optimum, suite"]]
    for run in (run for folder in folders for run in sorted(Path(folder).glob("seed-*"))):
        curve, summary = dc_agents.load(run).curve, compare(suite("overload"), {"run": run}).summary["run"]
        shares = (max(row["share"] for row in curve), summary.of_reference.value, summary.of_bound.value)
        rows.append(
            [
                f"`{run.parent.name}/{run.name}`",
                f"{curve[-1]['seconds']:.0f}",
                *(f"{100 * each:.2f}" for each in shares),
            ]
        )
    keep_table("policies/training", rows)


def imitation(folder: str) -> None:
    rows = [["run", "CPU seconds", "% of GELS or OSPA", "win/tie/loss", "% of the optimum"]]
    for name, fixed in IMITATIONS.items():
        policy = dc_agents.load(Path(folder) / name)
        summary = compare(suite(*fixed), {name: policy}).summary[name]
        cells = (percent(summary.of_reference), "/".join(map(str, summary.record)), percent(summary.of_bound))
        stages = [policy, *([dc_agents.load(Path(folder) / "short")] if name == "clone-then-ppo" else [])]
        rows.append([f"`{name}`", f"{sum(each.curve[-1]['seconds'] for each in stages):.0f}", *cells])
    keep_table("policies/imitation", rows)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (public, training, imitation)}
    parts |= {"suite": on_suite, "kept-out": kept_out}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("paths", nargs="*")
    arguments = parser.parse_args()
    parts[arguments.part](*arguments.paths)
    write_pages()
