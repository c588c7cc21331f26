"""Comparisons, the fixed test suite and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dc_experiments.comparison.results import Summary
    from dc_experiments.comparison.run import compare
    from dc_experiments.comparison.statistics import Share
    from dc_experiments.comparison.sweeps import sweep
    from dc_experiments.reporting.report import Report
    from dc_experiments.reporting.sweep_report import Sweep
    from dc_experiments.suites.fixed_suite import Suite, suite
    from dc_experiments.suites.trace_suite import TraceSuite

__all__ = ["Report", "Share", "Suite", "Summary", "Sweep", "TraceSuite", "compare", "suite", "sweep"]

_MODULE_OF = {
    "Report": "reporting.report",
    "Share": "comparison.statistics",
    "Suite": "suites.fixed_suite",
    "Summary": "comparison.results",
    "Sweep": "reporting.sweep_report",
    "TraceSuite": "suites.trace_suite",
    "compare": "comparison.run",
    "suite": "suites.fixed_suite",
    "sweep": "comparison.sweeps",
}


# Not `dc_gym.support.exports`: importing `dc_gym` loads Gymnasium, and `dc-gym --help` would wait for it.
def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
