"""Measure, for docs/results.md, the CPU time to an environment's first step, with and without its kernels."""

import os
import subprocess
import sys
import tempfile

from results_page import keep_table, write_pages

PROGRAM = """
import sys, time, gymnasium
env = gymnasium.make("dc_gym:" + sys.argv[1])
env.reset(seed=0)
env.step(env.action_space.sample())
print(time.process_time())
"""


def first_and_later(name: str) -> list[str]:
    with tempfile.TemporaryDirectory() as cache:
        command, variables = [sys.executable, "-c", PROGRAM, name], os.environ | {"NUMBA_CACHE_DIR": cache}
        seconds = [float(subprocess.check_output(command, env=variables)) for _ in range(2)]
    return [f"`{name}`", *(f"{each:.1f} s" for each in seconds)]


if __name__ == "__main__":
    rows = [first_and_later(f"dc_gym/{name}-v0") for name in ("WSR", "WSRFrames", "Downloads")]
    keep_table("first-run", [["environment", "first run", "later runs"], *rows])
    write_pages()
