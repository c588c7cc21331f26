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
    from dc_gym.tasks.frames.record import Played

METHOD_HELP = (
    "A built-in method, a shipped policy, a run's folder or pkg.module:name. By default gels, or ospa for "
    "pf. A world also takes a controller or its TOML file, and by default reserve."
)


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="S", help=options.SCENARIO_HELP, callback=options.load_if_code)
    ] = None,
    world: options.WorldOption = None,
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
    """Solve one instance or play one trace, and say who is served by what.

    S is an instance file, or a scenario, whose test instance number --seed is solved. A world's name or a
    trace's file is played frame by frame, and --out then has a row for each frame and user.

    \b
    Examples:
      dc-gym solve city.npz --method ospa --out served.csv
      dc-gym solve overload --method anneal --seconds 1 --seed 3
      dc-gym solve streams --method reserve --out served.csv
    """
    import dc_gym
    from dc_baselines.controllers.play import play
    from dc_experiments.comparison import contenders
    from dc_experiments.comparison.judges import WARM_UP_FRAMES
    from dc_experiments.comparison.sources import gives_traces
    from dc_experiments.reporting.spreadsheet import write_csv
    from dc_gym.objectives import objective_named
    from dc_gym.support.storage import refuse_existing

    if (scenario is None) == (world is None):
        raise options.input_error("name one scenario or world, as in dc-gym solve overload")
    if out is not None:
        refuse_existing(out, overwrite)
    of_traces, changes = world is not None or gives_traces(scenario), options.parse_settings(settings)
    source: Any = (dc_gym.world if of_traces else dc_gym.scenario)(
        scenario if world is None else world, **changes
    )
    if method is None:
        method = objective_named(objective or "wsr").expert_for(of_traces)
    gathered = contenders.gather({"the method": method})
    if len(gathered["the method"]) > 1:
        raise options.input_error(
            f"{method} holds several training seeds. Name one of them, or use dc-gym compare"
        )
    objective = contenders.choose_objective(gathered, objective, source.objective if of_traces else "wsr")
    budget = {"seconds": seconds, "evaluations": evaluations}
    own = options.parse_settings(option, "--option") | {k: v for k, v in budget.items() if v is not None}
    (solver,) = contenders.configure(gathered, objective, {}, {"the method": own}, of_traces)[0]["the method"]
    drawn, summary = source.sample(seed, "test"), {"method": method, "objective": objective}
    with options.stdout_to_stderr():
        if of_traces:
            play(drawn.replace(frames=min(drawn.n_frames, WARM_UP_FRAMES)), solver, objective)  # To compile.
            played = play(drawn, solver, objective, seed=seed)
            summary, rows = summary | _summary_of_trace(played), list(_rows_of_trace(drawn.cells, played))
        else:
            solution = solver(drawn, objective, seed=seed, capacity=source.capacity)
            summary, rows = summary | _summary(drawn, solution), list(_rows(drawn, solution))
    if out is not None:
        write_csv(out, rows, overwrite=overwrite)
    if as_json:
        options.print_json(summary | {"users": rows})
    elif of_traces:
        _print_trace(summary)
    else:
        _print(summary, rows)


def _summary(instance: "Instance", solution: "Solution") -> dict[str, Any]:
    from dc_gym.objectives import OBJECTIVES

    return {
        "value": solution.value,
        "utility": OBJECTIVES[solution.objective].utility(solution.value, int(instance.covered.sum())),
        "bound": solution.bound if solution.bound is not None and math.isfinite(solution.bound) else None,
        "seconds": solution.seconds or None,  # Nothing times a user's own function.
    }


def _summary_of_trace(played: "Played") -> dict[str, Any]:
    from dc_experiments.comparison.judges import finite

    counts = {
        "frames": len(played.values),
        "changes": int(played.changes.sum()),
        "stalls": int(played.stalls.sum()),
    }
    return {"utility": played.utility, **counts, "measures": finite(played.measures())}


def _cells(instance: "Instance", pico: int) -> dict[str, Any]:
    """A tuple's cells under the instance's names, or its numbers where it has none."""
    picos = instance.pico_names or range(instance.n_picos)
    macros = instance.macro_names or range(instance.n_macros)
    return {
        "macro": macros[instance.parent[pico]] if pico >= 0 else None,
        "pico": picos[pico] if 0 <= pico < instance.n_picos - instance.n_placeholders else None,
    }


def _rows_of_trace(cells: "Instance", played: "Played") -> Iterator[dict[str, Any]]:
    stalled, changed = played.stalled, played.changed
    for frame, users in enumerate(played.user_id.tolist()):
        for row in (row for row, user in enumerate(users) if user >= 0):
            pico = played.associations[frame, row]
            yield {
                "frame": frame,
                "row": row,
                "user": users[row],
                "status": "served" if pico >= 0 else "stalled" if stalled[frame, row] else "not served",
                **_cells(cells, pico),
                "changed": int(changed[frame, row]),
                "rate_mbps": float(played.rates[frame, row]),
            }


def _rows(instance: "Instance", solution: "Solution") -> Iterator[dict[str, Any]]:
    """Each user's part of the answer."""
    from dc_gym.objectives import OBJECTIVES

    served = OBJECTIVES[solution.objective].is_served(solution.rate, instance.min_rate)
    users = instance.user_names or range(instance.n_users)
    covered = instance.covered
    for user, pico in enumerate(solution.association):
        rate = float(solution.rate[user])
        if rate == 0:
            status = "not served" if covered[user] else "out of coverage"
        else:
            status = "served" if served[user] else "below minimum"
        yield {
            "user": users[user],
            "status": status,
            **_cells(instance, pico),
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


def _print_trace(summary: dict[str, Any]) -> None:
    what = "net utility" if summary["objective"] == "wsr" else "geometric mean rate"
    print(f"{summary['method']}: {what} {summary['utility']:,.3f} Mbit/s", end=" ")
    print("over {frames:,} frames, with {changes:,} changes and {stalls:,} stalls".format(**summary))
    for name, figure in summary["measures"].items():
        if figure is not None:
            print(f"  {name.replace('_', ' '):<26}{figure:>10.4g}")
