"""`dc-gym paper`."""

from pathlib import Path
from typing import Annotated, Any

from dc_experiments.cli import options
from dc_experiments.cli.options import takes

FORMAT_VERSION = 1


def command(
    out: Annotated[Path, takes("DIR", "The folder for the figures and their numbers.")],
    drops: Annotated[int, takes("N", "How many drops each mean is over.", min=1)] = 20,
    seed: options.SeedOption = 0,
    settings: options.SetOption = None,
    jobs: options.JobsOption = 1,
    cluster: options.ClusterOption = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Redraw the paper's four figures, with intervals, and write their numbers as CSV.

    The drops are test instances of the scenario `paper`, which --set changes.

    \b
    Examples:
      dc-gym paper --out figures
      dc-gym paper --out weak-picos --set pico_power_dbm=30 --drops 5 --jobs 2
    """
    from dc_experiments.machine import describe_machine
    from dc_experiments.paper.experiments import run_experiments
    from dc_experiments.paper.figures import save_figure
    from dc_experiments.reporting.spreadsheet import write_csv
    from dc_experiments.reporting.table import of_records
    from dc_gym.scenarios.resolve import describe, scenario
    from dc_gym.support import storage

    overrides = options.parse_settings(settings)
    about = {"scenario": describe(scenario("paper", **overrides)), "drops": drops, "seed": seed}
    with storage.locked(out):
        storage.refuse_existing(out, overwrite)
        with options.progress_bar("Experiments") as progress:
            figures = run_experiments(drops, seed, overrides, jobs=jobs, cluster=cluster, progress=progress)
        for name, rows in figures.items():
            write_csv(out / f"{name}.csv", rows, overwrite=overwrite)
            save_figure(name, rows, drops, out / f"{name}.png", overwrite=overwrite)
        content = about | {"machine": describe_machine(), "figures": figures}
        storage.write_json(out / "paper.json", "paper", FORMAT_VERSION, content, overwrite=overwrite)
    if as_json:
        options.print_json(content)
        return
    print("Spectral efficiency in bit/s/Hz, and the gain over max-SINR with its 95% interval")
    for name, rows in figures.items():
        if "method" in rows[0]:
            print("\n" + of_records(name, list(map(_cells, rows)), names=3 if "users" in rows[0] else 1))
    print(f"\nWrote {', '.join(figures)} as .png and .csv in {out}")


def _cells(row: dict[str, Any]) -> dict[str, str]:
    gain, low, high = (row.get(key) for key in ("gain_percent", "gain_low", "gain_high"))
    return {key: str(row[key]) for key in ("users", "measure", "method") if key in row} | {
        "bit/s/Hz": f"{row['value']:.4g}",
        "gain": "" if gain is None else f"{gain:+.1f}%",
        "95% interval": "" if low is None else f"{low:+.1f} to {high:+.1f}",
    }
