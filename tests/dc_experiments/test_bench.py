"""That the benchmark measures what it says. How fast anything is, no test decides."""

import itertools
import json

import pytest

from dc_experiments.bench import pairs as bench
from dc_experiments.bench import timing
from dc_experiments.cli import main


def test_a_figure_is_the_median_of_paired_ratios_after_a_warm_up(monkeypatch):
    ours, theirs = iter([1000, 2, 9, 40]), iter([1, 1, 3, 4])
    pair = bench.Pair("ours / theirs", lambda: lambda: next(ours), lambda: lambda: next(theirs))
    monkeypatch.setattr(bench, "pairs", lambda: {"toy": pair})
    results = bench.bench(rounds=3, only=["toy"])
    assert results["figures"]["toy"] == {
        "title": pair.title,
        "median": 3,
        "quartiles": [2.5, 6.5],
        "seconds": [9, 3],
    }
    assert bench.as_text(results).splitlines()[1].split() == [
        "ours",
        "/",
        "theirs",
        "3.00",
        "2.50",
        "to",
        "6.50",
        "9.00",
        "s",
        "/",
        "3.00",
        "s",
    ]


def test_a_step_that_only_resets_is_not_counted(monkeypatch):
    """Steps 2 and 4 of 5 only reset. The clock ticks once, over 3 steps of 4 copies."""
    timer = timing.batched_step("dc_gym/WSR-v0", 5, copies=4, max_moves=1)
    monkeypatch.setattr(timing.time, "perf_counter", itertools.count().__next__)
    assert timer() == pytest.approx(1 / 12)


def test_the_command_prints_only_json(capsys):
    assert main(["bench", "--only", "gain,step,macros", "--rounds", "1", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)["figures"]
    assert list(figures) == ["gain", "step", "macros"]
    for figure in figures.values():
        assert figure["median"] == pytest.approx(figure["seconds"][0] / figure["seconds"][1])
    assert main(["bench", "--only", "steps"]) == 2
    assert "Did you mean 'step'" in capsys.readouterr().err
