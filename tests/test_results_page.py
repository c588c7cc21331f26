"""The results page is what the saved reports give, and the README's figures are the results page's."""

import collections
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = runpy.run_path(str(ROOT / "benchmarks" / "results_page.py"))
FIGURE = re.compile(r"(?<![\w.`-])(\d+(?:\.\d+)?)(?:\s(m?s)\b)?")


def rows(text):
    """Each table row's label and figures, as (number, unit). Headings and rows of words are left out."""
    for line in re.findall(r"^\|(.*)\|\n(?!\| ?:?--)", text, re.MULTILINE):
        label, *cells = line.split("|")
        if figures := FIGURE.findall(" ".join(cell for cell in cells if re.match(r"[\s*−-]*\d", cell))):
            yield label.strip(), figures


def unsupported(readme, results):
    """The README's rows whose figures are not all one method's on the results page, to their own digits."""
    known = collections.defaultdict(list)
    for label, figures in rows(results):
        known[label] += figures

    def agrees(figure, source):
        half_a_digit = 0.5001 * 10 ** -len(figure[0].partition(".")[2])
        return figure[1] == source[1] and abs(float(figure[0]) - float(source[0])) <= half_a_digit

    def is_supported(label, figures):
        named = [known[name] for name in re.findall(r"`[^`]+`", label) if name in known]
        return any(
            all(any(agrees(figure, source) for source in sources) for figure in figures)
            for sources in named or known.values()
        )

    return [label for label, figures in rows(readme) if not is_supported(label, figures)]


@pytest.mark.parametrize("page", PAGE["PAGES"], ids=lambda page: page.name)
def test_the_tables_are_those_of_the_saved_reports(page):
    text = page.read_text("utf-8")
    assert PAGE["filled"](text) == text, "run python benchmarks/results_page.py"


def test_the_readmes_figures_are_on_the_results_page():
    results, readme, _ = (page.read_text("utf-8") for page in PAGE["PAGES"])
    assert len(list(rows(readme))) >= 3
    assert unsupported(readme, results) == []


def test_a_wrong_figure_is_noticed():
    results = "| m | 57 |\n|---|---|\n| `a` | 89.24 ±1.05<br>7.3 ms |\n| `b` | 99.25<br>54 ms |\n"
    assert unsupported("| A | 89.2 in 7 ms |\n| `b` | 99.25 |\n", results) == []
    for wrong in (
        "| A | 89.25 |",
        "| A | 89.24 in 54 ms |",
        "| A | 7.3 s |",
        "| `b` | 89.24 |",
        "| A | 57 |",
    ):
        assert unsupported(wrong + "\n", results), wrong
    stale = "<!-- table: experts -->\n| old |\n<!-- end -->"
    assert "| old |" not in PAGE["filled"](stale)
