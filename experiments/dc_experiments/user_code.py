"""What a user names as `pkg.module:name`: a solver, a scenario, a world or a utility."""

import importlib
import os
import re
import sys
from pathlib import Path
from typing import Any

from dc_gym.errors import InputError, require_extra

_IMPORT = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


def names_code(text: str) -> bool:
    """Whether a text has the form `pkg.module:name`, and is not the name of a file."""
    return bool(_IMPORT.fullmatch(text)) and not os.path.lexists(text)


def load_code(text: str, portable: bool = False) -> Any:
    """Import it, from the current folder too. `portable` lets a module of that folder travel to a cluster."""
    module_name, attributes = text.split(":")
    here = str(Path.cwd())
    sys.path.insert(0, here)
    importlib.invalidate_caches()
    try:
        found: Any = importlib.import_module(module_name)
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {text}: {type(error).__name__}: {error}") from error
    finally:
        # Workers still find the module, and the user's other files shadow nothing that we import later.
        sys.path.remove(here)
        sys.path += [here] * (here not in sys.path)
    top = module_name.partition(".")[0]
    if portable and (Path(here, top).is_dir() or Path(here, f"{top}.py").is_file()):
        require_extra("cloudpickle", "cluster").register_pickle_by_value(sys.modules[top])
    return found
