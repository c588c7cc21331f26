"""`help()` stands alone for every public name, and its examples run."""

import doctest
import importlib
import inspect
import pydoc
from pathlib import Path

import pytest

from dc_gym.errors import MissingExtraError

PACKAGES = [
    importlib.import_module(name) for name in ("dc_gym", "dc_baselines", "dc_agents", "dc_experiments")
]
WITH_EXAMPLES = [
    ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__")
    for folder in (Path(package.__file__).parent for package in PACKAGES)
    for path in sorted(folder.rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    failed, attempted = doctest.testmod(pytest.importorskip(name), optionflags=doctest.ELLIPSIS)
    assert attempted > 0 and failed == 0


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_every_public_class_and_function_has_help(package):
    for name in package.__all__:
        try:
            target = getattr(package, name)
        except MissingExtraError:
            continue
        if inspect.isclass(target) or inspect.isfunction(target):
            assert target.__doc__ and not target.__doc__.startswith(f"{name}("), name
            assert "numpy._typing" not in pydoc.render_doc(target), f"{name} spells out all of ArrayLike"
