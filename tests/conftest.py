import uuid
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference files beside the checkout. Tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the outside reference files are not here")
    return folder


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).with_name("fixtures")


@pytest.fixture(autouse=True)
def own_tunings(tmp_path_factory, monkeypatch):
    """No test reads the user's cache of tuned settings, or leaves anything in it."""
    folder = tmp_path_factory.getbasetemp() / "tuned" / uuid.uuid4().hex
    monkeypatch.setattr("dc_baselines.controllers.retuning._cache_folder", lambda: folder)
