"""Comparisons, the fixed test suite and the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dc_experiments.comparison.comparison import compare
    from dc_experiments.comparison.results import Summary
    from dc_experiments.comparison.statistics import Share
    from dc_experiments.comparison.sweeps import sweep
    from dc_experiments.reporting.report import Report
    from dc_experiments.reporting.sweep_report import Sweep
    from dc_experiments.suites.fixed_suite import Suite, suite

__all__ = ["Report", "Share", "Suite", "Summary", "Sweep", "compare", "suite", "sweep"]


def __getattr__(name: str) -> Any:
    if name not in __all__:  # Importing `dc_gym` loads Gymnasium, and `dc-gym --help` would wait for it.
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dc_gym.support.exports import lazy_exports

    return lazy_exports(__name__)[0](name)


def __dir__() -> list[str]:
    return __all__
