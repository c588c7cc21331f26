"""Public names that load on first use, so that `--help` and a worker's start wait for nothing unused."""

import ast
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import Any


def lazy_exports(name: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__` (PEP 562).

    Each name in its `__all__` comes from where the package imports it for type checkers.
    """
    package = sys.modules[name]

    def get(export: str) -> Any:
        if export not in package.__all__:
            raise AttributeError(f"module {name!r} has no attribute {export!r}")
        for node in ast.walk(ast.parse(inspect.getsource(package))):
            if isinstance(node, ast.ImportFrom) and any(each.name == export for each in node.names):
                setattr(package, export, getattr(importlib.import_module(str(node.module)), export))
        return vars(package)[export]

    return get, lambda: package.__all__
