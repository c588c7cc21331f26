"""`dc-gym solve`."""

import collections
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dc_experiments.cli import options

if TYPE_CHECKING:
    from dc_baselines.solution import Solution
    from dc_gym.instance import Instance

METHOD_HELP = (
    "A built-in method, a shipped policy, a run's folder or pkg.module:name. By default gels, or ospa for pf."
)


def command(
    scenario: Annotated[
        str, typer.Argument(metavar="S", help=options.SCENARIO_HELP, callback=options.load_if_code)
    ],
    method: Annotated[str | None, typer.Option(metavar="M", help=METHOD_HELP)] = None,
    objective: options.ObjectiveOption = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="T", help="Time for a search or milp. Adds search to a policy.")
    ] = None,
    evaluations: Annotated[
        int | None, typer.Option(metavar="N", help="Moves to evaluate, for a search.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="The method's own option, as in start=gels. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write each user's cells, shares and rate here.")
    ] = None,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Solve one instance, and say who is served by what.

    S is an instance file, or a scenario, whose test instance number --seed is solved.

    \b
    Examples:
      dc-gym solve city.npz --method ospa --out served.csv
      dc-gym solve overload --method anneal --seconds 1 --seed 3
    """
    from dc_experiments.comparison import contenders
    from dc_experiments.reporting.spreadsheet import write_csv
    from dc_gym.errors import InputError
    from dc_gym.objectives import objective_named
    from dc_gym.scenarios import resolve
    from dc_gym.support.storage import refuse_existing

    if out is not None:
        refuse_existing(out, overwrite)
    method = objective_named(objective or "wsr").expert if method is None else method
    gathered = contenders.gather({"the method": method})
    if len(gathered["the method"]) > 1:
        raise InputError(f"{method} holds several training seeds. Name one of them, or use dc-gym compare")
    objective = contenders.choose_objective(gathered, objective)
    budget = {"seconds": seconds, "evaluations": evaluations}
    own = options.parse_settings(option, "--option") | {k: v for k, v in budget.items() if v is not None}
    (solver,) = contenders.configure(gathered, objective, {}, {"the method": own})[0]["the method"]
    source = resolve.scenario(scenario, **options.parse_settings(settings))
    instance = source.sample(seed, "test")
    with options.stdout_to_stderr():
        solution = solver(instance, objective, seed=seed, capacity=source.capacity)

    rows = list(_rows(instance, solution))
    if out is not None:
        write_csv(out, rows, overwrite=overwrite)
    summary = {
        "method": method,
        "objective": objective,
        "value": solution.value,
        "utility": objective_named(objective).utility(solution.value, int(instance.covered.sum())),
        "bound": solution.bound if solution.bound is not None and math.isfinite(solution.bound) else None,
        "seconds": solution.seconds or None,  # Nothing times a user's own function.
    }
    if as_json:
        options.print_json(summary | {"users": rows})
    else:
        _print(summary, rows)


def _rows(instance: "Instance", solution: "Solution") -> Iterator[dict[str, Any]]:
    """Each user's part of the answer, under the instance's names, or its numbers where it has none."""
    from dc_gym.objectives import OBJECTIVES

    served = OBJECTIVES[solution.objective].is_served(solution.rate, instance.min_rate)
    users = instance.user_names or range(instance.n_users)
    picos = instance.pico_names or range(instance.n_picos)
    macros = instance.macro_names or range(instance.n_macros)
    real_picos, covered = instance.n_picos - instance.n_placeholders, instance.covered
    for user, pico in enumerate(solution.association):
        rate = float(solution.rate[user])
        if rate == 0:
            status = "not served" if covered[user] else "out of coverage"
        else:
            status = "served" if served[user] else "below minimum"
        yield {
            "user": users[user],
            "status": status,
            "macro": macros[instance.parent[pico]] if pico >= 0 else None,
            "pico": picos[pico] if 0 <= pico < real_picos else None,
            "macro_share": float(solution.macro_share[user]),
            "pico_share": float(solution.pico_share[user]),
            "rate_mbps": rate,
        }


def _print(summary: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    took = f" in {summary['seconds']:.3g} s" if summary["seconds"] else ""
    if summary["objective"] == "wsr":
        print(f"{summary['method']}: weighted sum rate {summary['value']:,.2f}{took}")
    else:
        print(
            f"{summary['method']}: geometric mean rate {summary['utility']:,.3f} Mbit/s "
            f"(sum of logarithms {summary['value']:,.3f}){took}"
        )
    if summary["bound"] is not None:
        print(f"Proven bound: {summary['bound']:,.2f}")
    counts = collections.Counter(row["status"] for row in rows)
    both = sum(row["macro_share"] > 0 and row["pico_share"] > 0 for row in rows)
    others = "".join(
        f"; {count:,} {status}" for status, count in sorted(counts.items()) if status != "served"
    )
    print(f"{counts['served']:,} of {len(rows):,} users served, {both:,} by two cells at once{others}")
