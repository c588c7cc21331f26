"""Save, for docs/results.md, the tables and figures in a folder that `dc-gym paper --out FOLDER` wrote.

python benchmarks/paper.py FOLDER
"""

import json
import shutil
import sys
from pathlib import Path
from typing import Any

from results_page import ROOT, keep_table, write_pages

BANDS = ("in-band", "out-of-band")


def gain(row: dict[str, Any], column: str) -> str:
    if f"{column}_percent" not in row:
        return ""
    value, low, high = (row[f"{column}_{part}"] for part in ("percent", "low", "high"))
    return f"{value:.1f} ({low:.1f} to {high:.1f})".replace("-", "−")


def main(folder: Path) -> None:
    figures = json.loads((folder / "paper.json").read_text("utf-8"))["figures"]
    heading = ["method", "bit/s/Hz", "% over max-SINR", "% over the best single connectivity"]
    rows = [
        [f"`{row['method']}`", f"{row['value']:.2f}", gain(row, "gain"), gain(row, "gain_over_single")]
        for row in figures["clusters"]
    ]
    keep_table("paper/clusters", [heading, *rows])
    table: dict[Any, list[str]] = {"users": ["users"]}
    for measure in ("mean", "5th percentile"):
        for band in BANDS:
            table["users"].append(f"{measure}, {band.replace('-', ' ')}")
            for row in figures[band]:
                if (row["measure"], row["method"]) == (measure, "ospa"):
                    table.setdefault(row["users"], [str(row["users"])]).append(gain(row, "gain_over_single"))
    keep_table("paper/fairness", list(table.values()))
    for name in figures:
        shutil.copy(folder / f"{name}.png", ROOT / "docs" / "images" / f"paper-{name}.png")
    write_pages()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
