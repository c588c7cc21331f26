"""Time and memory of `dc-gym import signals` on long files of growing length, for docs/results.md."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from results_page import keep_table, write_pages

MACROS, PICOS, HEARD = 100, 900, 10
ROWS = (100, 1_000_000, 5_000_010)


def write_tables(folder: Path, rows: int) -> None:
    """Each user hears 10 of 1,000 cells, at an RSRP given to 0.01 dB."""
    tiers = ["macro"] * MACROS + ["pico"] * PICOS
    (folder / "cells.csv").write_text("cell,tier\n" + "".join(f"C{n},{t}\n" for n, t in enumerate(tiers)))
    generator = np.random.default_rng(0)
    with (folder / "signals.csv").open("w") as file:
        file.write("user,cell,rsrp\n")
        for user in range(rows // HEARD):
            cells = generator.choice(len(tiers), HEARD, replace=False)
            signals = generator.uniform(-120, -60, HEARD)
            file.writelines(f"U{user},C{c},{rsrp:.2f}\n" for c, rsrp in zip(cells, signals, strict=True))


def measure(rows: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        write_tables(Path(folder), rows)
        command = "-m dc_experiments.cli import signals signals.csv --cells cells.csv --out out.npz"
        process = subprocess.Popen([sys.executable, *command.split()], cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    label = f"{rows:,}" if status == 0 else f"{rows:,}, which is refused"
    return [label, f"{usage.ru_utime + usage.ru_stime:.1f}", f"{usage.ru_maxrss / 1024:.0f} MiB"]


if __name__ == "__main__":
    measure(100)  # Compiles the kernels.
    keep_table("importing", [["rows", "CPU seconds, with start-up", "peak memory"], *map(measure, ROWS)])
    write_pages()
