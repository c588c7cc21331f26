"""`dc-gym bench`."""

from typing import Annotated

import typer

from dc_experiments.cli import options


def command(
    rounds: Annotated[int, typer.Option(min=1, metavar="N", help="How often each pair is timed.")] = 21,
    only: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Only these figures, as in step,batch,gels.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Measure the environments and solvers, each beside a ruler timed in the same run.

    Run it on an idle machine. It times mobile-env too, if that is installed.

    \b
    Examples:
      dc-gym bench
      dc-gym bench --only step,batch --json
    """
    from dc_experiments.bench.pairs import as_text, bench

    with options.progress_bar("Benchmarks") as progress:
        results = bench(rounds, only.split(",") if only else None, progress)
    if as_json:
        options.print_json(results)
    else:
        print(as_text(results))
