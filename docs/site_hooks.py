"""What MkDocs needs to show pages that are also read in the repository, and docstrings written for `help`."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
import typer
from mkdocs.structure.files import File
from typer.testing import CliRunner

from dc_experiments.cli import app

DOCS = Path(__file__).resolve().parent
OUTSIDE = [
    path
    for pattern in ("CHANGELOG.md", "benchmarks/RESULTS.md", "agents/dc_agents/weights/*/CARD.md")
    for path in sorted(DOCS.parent.glob(pattern))
]


class PlainDocstrings(griffe.Extension):
    """Markdown wants a blank line before a list, and griffe knows a doctest only under "Examples"."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = re.sub(r"\n( +- )", r"\n\n\1", text)


def _uri(path: Path) -> str:
    """Where a file of the repository stands in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(DOCS.parent).as_posix()}"


def on_files(files: Any, config: Any) -> Any:
    for path in OUTSIDE:
        files.append(File.generated(config, _uri(path), abs_src_path=str(path)))
    files.append(File.generated(config, "reference/commands.md", content=_commands()))
    return files


def _commands() -> str:
    """Each command's own help, as a page."""

    def sections(command: Any, words: list[str]) -> Iterator[str]:
        for name, inner in getattr(command, "commands", {}).items():
            yield from sections(inner, [*words, name])
        if not hasattr(command, "commands"):
            text = CliRunner().invoke(app, [*words, "--help"], prog_name="dc-gym").output
            yield f"## dc-gym {' '.join(words)}\n\n```text\n{text}```\n"

    return "\n".join(["# Commands\n", *sections(typer.main.get_command(app), [])])


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def relink(link: re.Match[str]) -> str:
        target = (Path(page.file.abs_src_path).parent / link[0]).resolve()
        return Path(os.path.relpath(_uri(target), Path(page.file.src_uri).parent)).as_posix()

    return re.sub(r"(?<=\]\()(\.\.|docs)/[^)#]+", relink, markdown)
