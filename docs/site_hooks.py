"""What MkDocs needs to show pages that are also read in the repository, and docstrings written for `help`."""

import os
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
OUTSIDE = sorted(DOCS.parent.glob("agents/dc_agents/weights/*/CARD.md"))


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
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def relink(link: re.Match[str]) -> str:
        target = (Path(page.file.abs_src_path).parent / link[0]).resolve()
        return Path(os.path.relpath(_uri(target), Path(page.file.src_uri).parent)).as_posix()

    return re.sub(r"(?<=\]\()\.\./[^)#]+", relink, markdown)
