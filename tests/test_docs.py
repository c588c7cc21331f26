"""The README and the manual: their code runs, their commands parse, and their links lead somewhere."""

import re
import shlex
import sys
import types
from pathlib import Path

import pytest
import typer

import dc_gym
from dc_experiments.cli import app
from dc_gym.errors import MissingExtraError

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "benchmarks" / "RESULTS.md"]
PAGES += sorted((ROOT / "docs").glob("*.md"))
EXTRAS = {"torch", "stable_baselines3", "sb3_contrib", "safetensors", "minari", "distributed", "pettingzoo"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    try:
        for number, block in enumerate(blocks(page, "python"), 1):
            exec(compile(block, f"{page.name}, block {number}", "exec"), vars(script))
    except (MissingExtraError, ModuleNotFoundError) as error:
        if isinstance(error, MissingExtraError) or error.name in EXTRAS:
            pytest.skip(str(error))
        raise


def test_the_commands_parse():
    lines = "\n".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", " ")
    commands = re.findall(r"^\s*(?:\S+=\S+ |\./run )*dc-gym (.*)", lines, re.MULTILINE)
    assert len(commands) > 20
    for line in commands:
        command, words = typer.main.get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands") and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        known = {"--help", *(flag for one in command.params for flag in one.opts + one.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line


def test_the_links_lead_somewhere():
    for page in PAGES:
        for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            if heading:
                titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
                assert heading in anchors, (page.name, target, heading)


def test_every_observation_column_is_explained_in_order():
    text = (ROOT / "docs" / "environments.md").read_text("utf-8")
    for key, columns in dc_gym.FEATURES.items():
        table = re.search(rf"^\| [^|]*`{key}`[^|]* \| \|\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)[1]
        assert (
            tuple(re.findall(r"`(\w+)`", " ".join(row.split("|")[1] for row in table.splitlines())))
            == columns
        )
