"""The named scenarios and worlds, as the settings in which they differ from the defaults."""

from typing import Any

_PAPER_TERMS = {"weight": 1, "min_rate": "admission", "max_rate": "inf"}
_MIXED_TERMS = {"weight": (0.5, 2), "min_rate": (8, 30), "max_over_min": (1, 1.3)}
_OVERLOAD_TERMS = {"weight": 1, "min_rate": (10, 40), "max_over_min": (1, 1.1)}

LAYOUTS: dict[str, dict[str, Any]] = {
    "small": {"rings": 0, "picos_per_macro": 4, "users": 24, "near_picos": 2 / 3, "candidates": 4},
    "paper": {"rings": 2, "picos_per_macro": 10, "users": 342, "near_picos": 2 / 3, "candidates": 8},
    "mixed": {"rings": 0, "picos_per_macro": 4, "users": 48, "near_picos": 1 / 3, "candidates": 4},
    "overload": {"rings": 0, "picos_per_macro": 4, "users": 48, "near_picos": 1 / 3, "candidates": 4},
    "overload-57": {"rings": 2, "picos_per_macro": 4, "users": 912, "near_picos": 1 / 3, "candidates": 4},
}

DEMANDS: dict[str, dict[str, Any]] = {
    "small": _PAPER_TERMS,
    "paper": _PAPER_TERMS,
    "mixed": _MIXED_TERMS,
    "overload": _OVERLOAD_TERMS,
    "overload-57": _OVERLOAD_TERMS,
}

WORLDS: dict[str, dict[str, Any]] = {}
"""Each task adds its own."""
