"""How well the methods keep a budget in seconds, and how soon they hear Ctrl-C, on the hardest shapes.

python benchmarks/budgets.py

The times are wall-clock, so run it on an idle machine.
"""

import contextlib
import signal
import threading
import time

import numpy as np

from dc_baselines import solve, upper_bound
from dc_baselines.solver import METHODS
from dc_gym import Instance, scenario

BUDGETS = (0.0, 0.1, 0.5, 2.0)


def one_macro(users=5000, picos=4):
    """Minimum rates so low that most users fit."""
    rng = np.random.default_rng(0)
    rates, min_rate = rng.lognormal(3, 1, (users, 1 + picos)), rng.uniform(0, 200 / users, users)
    return Instance.from_rates(rates[:, :1], rates[:, 1:], [0] * picos, None, min_rate, 20 * min_rate)


def timed(function, *arguments, **options):
    """The seconds taken, once no abandoned solver is running."""
    while threading.active_count() > 1:
        time.sleep(0.01)
    began = time.perf_counter()
    with contextlib.suppress(KeyboardInterrupt):
        function(*arguments, **options)
    return time.perf_counter() - began


def hearing(instance, method, objective, options, after=0.7):
    """The seconds from Ctrl-C to the end of the call; 0 if it ended sooner."""

    def interrupted():
        signal.setitimer(signal.ITIMER_REAL, after)
        solve(instance, method, objective, **options)
        signal.setitimer(signal.ITIMER_REAL, 0)

    return max(timed(interrupted) - after, 0)


def main():
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    shapes = {"one macro": one_macro(), "every tuple": scenario("paper", candidates="all").sample(0)}
    print(f"| instance | method | objective | seconds taken for {BUDGETS} | Ctrl-C |")
    for shape, instance in shapes.items():
        for name, method in METHODS.items():
            for objective in method.objectives:
                solve(one_macro(5), name, objective)
                budgets = BUDGETS if "seconds" in method.arguments else ()
                taken = [timed(solve, instance, name, objective, seconds=each) for each in budgets]
                heard = hearing(instance, name, objective, {"seconds": 3} if budgets else {})
                times = ", ".join(f"{each:.2f}" for each in taken)
                print(f"| {shape} | `{name}` | {objective} | {times} | {heard:.2f} |", flush=True)
        for objective in ("wsr", "pf"):
            print(
                f"| {shape} | quick bound | {objective} | {timed(upper_bound, instance, objective):.2f} | |"
            )


if __name__ == "__main__":
    main()
