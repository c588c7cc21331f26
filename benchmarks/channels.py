"""Measure TR 38.901's channel for docs/results.md: its calibration, and the methods under both channels.

    python benchmarks/channels.py [--curves r1_165974.csv]

`--curves` also draws the calibration against the companies' curves, from HandoverLab's summary of R1-165974.
"""

import argparse
import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from results_page import ROOT, keep_report, keep_table, write_pages

from dc_experiments import compare
from dc_gym import scenario
from dc_gym.radio.parameters import CHANNELS

sys.path.append(str(ROOT / "tests"))
from oracles import calibration

USERS = 100_000
METHODS = {
    "wsr": [
        "milp",
        "anneal",
        "lp-round",
        "wsr",
        "local-search",
        "gels",
        "greedy",
        "biased",
        "max-sinr",
        "single",
    ],
    "pf": ["milp", "anneal", "local-search", "pf", "ospa", "single", "biased", "max-sinr"],
}
# Each measure's column in the companies' file, and its sign: they report a gain.
COLUMNS = {"coupling loss": ("coupling_gain_db", -1), "SINR": ("sinr_db", 1)}


def calibrate(curves: Path | None) -> None:
    drops = {name: calibration.drop(name, USERS) for name in calibration.PUBLISHED}
    rows = [["5th, 50th and 95th percentile, dB", "dc-gym", "3GPP's mean", "largest difference"]]
    for name, drop in drops.items():
        for measure, values in drop.items():
            both = np.percentile(values, calibration.PERCENTILES), calibration.PUBLISHED[name][measure]
            texts = (", ".join(f"{each:.1f}".replace("-", "−") for each in three) for three in both)
            rows.append([f"{name}, {measure}", *texts, f"{abs(both[0] - both[1]).max():.1f}"])
    keep_table("channels/calibration", rows)
    if curves:
        draw(drops, list(csv.DictReader(curves.read_text().splitlines())))


def draw(drops: dict[str, dict[str, np.ndarray]], published: list[dict[str, str]]) -> None:
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    for panels, (name, drop) in zip(figure.subplots(2, 2, sharey=True), drops.items(), strict=True):
        rows = [row for row in published if row["scenario"] == f"{name}-6GHz"][1:-1]
        percent = np.array([float(row["cdf_percent"]) for row in rows])
        for panel, (measure, (column, sign)) in zip(panels, COLUMNS.items(), strict=True):
            mean, least, most = (
                [sign * float(row[f"{column}_{kind}"]) for row in rows] for kind in ("mean", "min", "max")
            )
            theirs = percent if sign > 0 else 100 - percent
            panel.fill_betweenx(theirs, least, most, color="0.85", label="range of 21 companies")
            panel.plot(mean, theirs, "k--", linewidth=1, label="their mean")
            panel.plot(np.percentile(drop[measure], percent), percent, color="C0", label="dc-gym")
            panel.set(xlabel=f"{measure}, dB", title=f"{name} at 6 GHz", ylim=(0, 100))
        panels[0].set_ylabel("% of users below")
    figure.axes[0].legend(frameon=False, loc="upper left")
    figure.savefig(ROOT / "docs" / "images" / "calibration.png", dpi=100)


def rank(name: str, objective: str) -> None:
    for channel in CHANNELS:
        report = compare(scenario(name, channel=channel), METHODS[objective], objective, instances=50)
        keep_report(f"channels/{objective}/{channel}", report.as_dict())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--curves", type=Path)
    calibrate(parser.parse_args().curves)
    rank("overload", "wsr")
    rank("small", "pf")
    write_pages()
