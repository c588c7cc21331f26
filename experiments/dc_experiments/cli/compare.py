"""`dc-gym compare`."""

import glob
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from dc_experiments.cli import options
from dc_experiments.cli.options import Texts, takes

METHODS_HELP = (
    "Separated by commas: built-in methods and controllers, tuned TOML files, shipped policies, runs' "
    "folders or pkg.module:name. NAME=METHOD names one. A repeated NAME, a pattern with *, or a folder of "
    "seed-* runs gives training seeds."
)
SWEEP_HELP = (
    "Compare at each value of a setting, as in users=24,48,96. A second --sweep gives the lines, which are "
    "measured against its last value."
)
# The options that `compare` takes as they are.
_AS_IN_PYTHON = ["objective", "instances", "out", "seed", "split", "seconds", "evaluations", "against"]
_AS_IN_PYTHON += ["bound_seconds", "utility", "untuned", "seen", "jobs", "cluster", "overwrite"]


def command(
    context: typer.Context,
    methods: Annotated[list[str], takes("M,M,...", METHODS_HELP)],
    scenario: options.OptionalScenarioOption = None,
    world: options.WorldOption = None,
    suite: Annotated[str | None, takes("NAME", "A scenario's or a world's fixed test cases.")] = None,
    objective: options.ObjectiveOption = None,
    instances: Annotated[int | None, takes("N", "How many: 50 by default, or all of a suite.")] = None,
    seconds: options.SecondsOption = None,
    evaluations: options.EvaluationsOption = None,
    option: Annotated[
        Texts, takes("NAME.KEY=VALUE", "One method's own option, as in milp.seconds=10. Repeatable.")
    ] = None,
    against: Annotated[str | None, takes("NAME", "Measure against this method, not the reference.")] = None,
    bound_seconds: Annotated[
        float | None, takes("T", "Time on each instance or frame for a tighter bound.")
    ] = None,
    no_bound: Annotated[
        bool, typer.Option("--no-bound", help="Compute no bound, which is slow on a large network.")
    ] = False,
    utility: options.UtilityOption = None,
    metric: Annotated[
        Texts, takes("NAME=pkg.module:name", "One more column, from your function. Repeatable.")
    ] = None,
    sweep: Annotated[Texts, takes("KEY=V,V,...", SWEEP_HELP)] = None,
    curve: Annotated[Texts, takes("NAME=FILE.csv", "A method's learning curve, to draw. Repeatable.")] = None,
    columns: Annotated[str | None, takes("C,C,...", "Those of table.tex, as in utility,reference.")] = None,
    drop: Annotated[Texts, takes("NAME", "Take a method out of --out first. Repeatable.")] = None,
    untuned: Annotated[
        bool, typer.Option("--untuned", help="Do not tune the rules for this world, and label them so.")
    ] = False,
    seen: Annotated[
        bool,
        typer.Option("--seen", help="Allow cases that a method trained or was tuned on, and label it so."),
    ] = False,
    split: Annotated[str, takes("test|validation|train", "Tune on validation.")] = "test",
    out: Annotated[
        Path | None, takes("DIR", "Write CSV, JSON, LaTeX and HTML here. The same command resumes.")
    ] = None,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Compare methods and trained policies on the same cases.

    \b
    Examples:
      dc-gym compare --scenario overload --methods gels,anneal,random --out report
      dc-gym compare --suite overload-57 --methods wsr,search=wsr,anneal \\
          --seconds 0.2 --option wsr.seconds=none
      dc-gym compare --scenario overload --methods gels,anneal --sweep users=24,48,96 --out by-users
      dc-gym compare --world streams --methods guard,a3,local-search --instances 10
      dc-gym compare --suite downloads --methods considerate,reassign --out downloads
      dc-gym compare --world downloads --methods robust --out dual \\
          --sweep load_mbps=50,75,100 --sweep connectivity=dual,single
    """
    import dc_experiments
    from dc_experiments.reporting.files import HTML

    if sum(each is not None for each in (scenario, suite, world)) != 1:
        raise options.input_error("give either --scenario or --suite, or else --world")
    if suite is not None and settings:
        raise options.input_error("--set cannot change a suite's fixed cases. Use --scenario or --world")
    source = dc_experiments.suite(suite, objective) if suite else options.source(scenario, world, settings)
    named, swept = _parse_methods(methods), dict(map(options.parse_sweep, sweep or ()))
    if len(swept) < len(sweep or ()) or swept.keys() & options.parse_settings(settings):
        raise options.input_error("--sweep takes a setting once, and --set must not give it too")
    metrics = options.parse_pairs(metric, "--metric takes NAME=VALUE")
    keywords: dict[str, Any] = {name: context.params[name] for name in _AS_IN_PYTHON} | {
        "options": _parse_options(option or [], named),
        "bound": not no_bound,
        "metrics": {name: options.load_if_code(context, texts[-1]) for name, texts in metrics.items()},
        "curves": options.parse_pairs(curve, "--curve takes NAME=VALUE"),
        "columns": None if columns is None else [each.strip() for each in columns.split(",")],
        "drop": drop or (),
    }
    report: Any
    with options.progress_bar("Comparing") as progress:
        if swept:
            report = dc_experiments.sweep(source, named, swept, progress=progress, **keywords)
        else:
            report = dc_experiments.compare(source, named, progress=progress, **keywords)
    if as_json:
        options.print_json(report.as_dict())
    else:
        print(report, flush=True)
    if out is not None:
        print(f"The report is in {out / HTML}", file=sys.stderr)


def _parse_methods(lists: Iterable[str]) -> dict[str, list[str]]:
    named: dict[str, list[str]] = {}
    # A folder's own name may hold a comma or an equals sign, so a path that exists is taken whole.
    entries = [entry for text in lists for entry in ([text] if os.path.lexists(text) else text.split(","))]
    for entry in filter(None, map(str.strip, entries)):
        cuts = [at for at, letter in enumerate(entry) if letter == "="]
        if os.path.lexists(entry) or not cuts:
            name, method = entry, entry
            if name in named:
                raise options.input_error(f"--methods lists {name} twice. Name one of them: other={name}")
        else:
            cut = next((at for at in cuts if os.path.lexists(entry[at + 1 :])), cuts[-1])
            name, method = entry[:cut].strip(), entry[cut + 1 :].strip()
        if not method:
            raise options.input_error(f"--methods has nothing after {entry!r}")
        path = os.path.expanduser(method)  # noqa: PTH111 (a shell leaves a ~ after a comma as it is)
        is_pattern = "*" in path and not os.path.lexists(path)
        if not (matches := sorted(glob.glob(path)) if is_pattern else [path]):  # noqa: PTH207
            raise options.input_error(f"no run matches {method}")
        named.setdefault(name, []).extend(matches)
    return named


def _parse_options(texts: Iterable[str], names: Iterable[str]) -> dict[str, dict[str, Any]]:
    pairs: dict[str, list[str]] = {}
    for text in texts:
        name = max((name for name in names if text.startswith(f"{name}.")), key=len, default=None)
        if name is None:
            raise options.input_error(
                f"--option takes NAME.KEY=VALUE, with a NAME among {', '.join(names)}; not {text!r}"
            )
        pairs.setdefault(name, []).append(text[len(name) + 1 :])
    return {name: options.parse_settings(own, "--option") for name, own in pairs.items()}
