import csv
import itertools
import json
import math
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import dc_gym
from dc_baselines import solve
from dc_experiments import Report, compare, suite, sweep
from dc_experiments.cli import main
from dc_gym import InputError, Instance

SMALL = {"name": "overload", "users": 8}
# Alone, user 0 gets both cells and 40, or 80 in the second. Together each takes its better cell: 50, or 90.
PAIR = [Instance.from_rates([[10], [20]], [[pico], [5]], [0]) for pico in (30, 70)]


def first_user(instance):
    return [0, -1]


def users_on(instance, allocation):
    return (allocation.rate > 0).sum()


def less_energy(instance, allocation):
    return allocation.value - 15 * users_on(instance, allocation)


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_everyone_is_scored_by_the_users_utility_and_no_bound_is_shown():
    methods = {"mine": first_user, "milp": "milp"}
    report = compare(PAIR, methods, utility=less_energy, metrics={"users on": users_on})
    assert report.utilities("mine").tolist() == [[25, 65]]
    assert report.utilities("milp") == pytest.approx(np.array([[20, 60]]))
    assert [report.summary[name].measures["users on"] for name in methods] == [1, 2]
    assert {(record["bound"], record["best_known"]) for record in report.records()} == {(None, None)}
    assert report.records()[-1]["users on"] == 2
    assert (
        compare(suite("small"), ["gels"], instances=2, utility=less_energy).summary["gels"].of_bound is None
    )


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_the_plain_value_as_a_utility_changes_no_score(objective):
    same = {"methods": ["random", "max-sinr"], "objective": objective, "instances": 2, "bound": False}
    plain, own = (
        compare(SMALL, **same),
        compare(SMALL, **same, utility=lambda _, allocation: allocation.value),
    )
    assert all(own.utilities(name) == pytest.approx(plain.utilities(name)) for name in plain.rows)


def test_a_metric_sees_an_answers_own_shares():
    metrics = {"on the pico": lambda _, each: (each.pico_share * (each.association >= 0)).sum()}
    instance = Instance.from_rates([[10], [20]], [[1], [5]], [0])
    summary = compare(instance, ["max-sinr"], metrics=metrics).summary
    assert [each.measures["on the pico"] for each in summary.values()] == [1, 1, 0]


def test_a_solver_is_offered_the_utility_and_breaking_its_rule_is_a_failure():
    def alone(instance, allocation):
        return allocation.value if users_on(instance, allocation) < 2 else -math.inf

    def mine(instance, utility):
        return max([[0, 0], [0, -1]], key=lambda each: utility(instance, dc_gym.allocate(instance, each)))

    report = compare(PAIR, {"mine": mine}, utility=alone)
    assert report.summary["mine"].utility == 60
    assert "breaks a rule" in report.rows["gels"][0].error
    assert report.summary["mine"].of_reference is None


def test_the_searches_maximise_the_utility():
    """Any user's fee of 15 leaves one user alone the best."""
    report = compare(PAIR, ["local-search", "anneal"], utility=less_energy)
    assert [report.summary[name].utility for name in report.rows] == pytest.approx([40, 45, 45])


def broken(instance, allocation):
    return math.nan if allocation.value > 60 else 1.0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"utility": broken}, r"(?is)broken.*nan.*instance 1"),
        ({"utility": lambda *_: 1 / 0}, r"(?s)<lambda>.*ZeroDivisionError"),
        ({"utility": "mine"}, "utility must be a function"),
        ({"utility": less_energy, "bound_seconds": 1}, "has none"),
        ({"metrics": {"odd": lambda *_: "text"}}, "the metric 'odd' raised ValueError.*instance 0"),
        ({"metrics": {"utility": users_on}}, "another name"),
        ({"metrics": [users_on]}, "a dict of functions"),
        ({"columns": ["utilty"]}, "Did you mean 'utility'"),
        ({"curves": {"gels": [{"steps": 1}]}}, "point 1 of the curve of gels"),
        ({"curves": {"gels": [{"steps": 1, "share": math.nan}]}}, "share at point 1"),
        ({"curves": {"other": [{"steps": 1, "share": 1}]}}, "method in curves"),
    ],
)
def test_a_mistake_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        compare(PAIR, ["gels"], **keywords)


def test_a_finished_report_takes_a_method_and_a_curve_and_drops_one(tmp_path, capsys):
    out, asked = tmp_path / "out", []
    same = {"scenario": PAIR, "out": out, "utility": less_energy}
    compare(methods={"old": lambda instance: asked.append(1) or [-1, 0]}, **same)
    calls = len(asked)
    (tmp_path / "curve.csv").write_text("steps,utility,note\n0,1.5,first\n10,4,\n")
    compare(methods={"new": first_user}, curves={"new": tmp_path / "curve.csv"}, **same)
    assert "reused 6 of 8 rows" in capsys.readouterr().err
    report = compare(methods={"new": first_user}, against="old", **same)
    assert (list(report.rows), len(asked)) == (["gels", "local-search", "old", "new"], calls)
    assert report.summary["new"].of_reference.value == pytest.approx(45 / 10)
    assert "new was added later" in str(report)
    assert [(row["steps"], row["utility"]) for row in rows_of(out / "figures" / "learning.csv")] == [
        ("0.0", "1.5"),
        ("10.0", "4.0"),
    ]

    with pytest.raises(InputError, match=r"utility\.name"):
        compare(methods={"third": "random"}, **same | {"utility": broken})
    with pytest.raises(InputError, match="--drop new"):
        compare(methods={"new": lambda _: [0, 0]}, **same)
    compare(methods={"new": lambda _: [0, 0]}, drop=["new", "old"], **same)
    assert {name: each.utility for name, each in Report.load(out).summary.items()} == pytest.approx(
        {"gels": 40, "local-search": 45, "new": 40}
    )
    assert not (out / "figures" / "learning.pdf").exists()


def test_each_chart_is_a_pdf_of_one_column_with_its_numbers(tmp_path):
    report = compare(PAIR, {"mine": first_user}, out=tmp_path / "my report", columns=["utility", "bound"])
    figures = tmp_path / "my report" / "figures"
    assert {path.name for path in figures.iterdir()} == {
        "quality.pdf",
        "quality.csv",
        "rates.pdf",
        "rates.csv",
    }
    for path in figures.glob("*.pdf"):
        assert re.search(rb"/MediaBox \[ 0 0 252 ", path.read_bytes())
        assert not re.search(rb"/Type3|/Subtype /Image", path.read_bytes())
    # Half of its users have nothing, a quarter 40 and a quarter 80.
    for row in (row for row in rows_of(figures / "rates.csv") if row["method"] == "mine"):
        rate = float(row["rate_mbps"])
        assert float(row["percent_at_or_below"]) == 50 + 25 * (rate >= 40) + 25 * (rate >= 80)
    latex = (figures.parent / "table.tex").read_text()
    assert latex == report.latex(["utility", "bound"], "tab:my-report")
    assert all(
        part in latex for part in (r"\begin{table}", r"\label{tab:my-report}", r"mine & 60.00 & 85.71 \\")
    )


def test_a_sweep_resumes_and_takes_more_values(tmp_path, capsys):
    same = {"scenario": SMALL, "methods": ["random"], "instances": 2, "out": tmp_path, "bound": False}
    sweep(settings={"users": [4]}, **same)
    result = sweep(settings={"users": np.array([4, 6])}, **same)
    assert re.findall(r"reused .* rows", capsys.readouterr().err) == ["reused 6 of 6 rows"]
    for record, row in zip(result.records(), rows_of(tmp_path / "figures" / "sweep.csv"), strict=True):
        assert record["low"] < record["utility"] == float(row["utility"]) < record["high"]
        if record["method"] == "gels":
            drops = dc_gym.scenario("overload", users=record["users"])
            values = [solve(drops.sample(seed, "test"), "gels").value for seed in range(2)]
            assert record["utility"] == pytest.approx(np.mean(values))
    assert "The points share their drops" in str(result)
    assert Report.load(tmp_path / "users=6").cases[0].users == 6


def test_a_sweep_says_when_its_users_move():
    assert not sweep(SMALL, ["gels"], {"picos_per_macro": [4, 5]}, instances=1, bound=False).shares_drops
    assert sweep(SMALL, ["gels"], {"pico_power_dbm": [30, 40]}, instances=1, bound=False).shares_drops


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"users": [4], "rings": [0], "candidates": [2]}, "one or two settings"),
        ({"users": itertools.count(1)}, "1 to 100 points"),
        ({"users": range(1, 12), "candidates": range(2, 12)}, "1 to 100 points"),
        ({"objective": ["wsr", "pf"]}, "share no axis"),
        ({"users": 4}, "a list of"),
        ({"users": [4, 4]}, "must differ"),
        ({"users": [4, -1]}, "users must be"),
        ({"candidates": [2]}, "holds a sweep of users"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(settings, message, fixtures, tmp_path):
    shutil.copy(fixtures / "sweep-v1.json", tmp_path / "sweep.json")
    with pytest.raises(InputError, match=message):
        sweep(SMALL, ["gels"], settings, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.json"]


def test_the_command_sweeps_under_the_users_utility(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("my_own_utility.py").write_text("def users(instance, allocation): return instance.n_users")
    own = ["--utility", "my_own_utility:users", "--metric", "all users=my_own_utility:users"]
    command = ["compare", "--scenario", "small", "--methods", "random", "--instances", "1", "--json"]
    assert main([*command, *own, "--sweep", "users=3,5"]) == 0
    records = json.loads(capfd.readouterr().out)["records"]
    assert {(each["users"], each["utility"], each["all users"]) for each in records} == {(3, 3, 3), (5, 5, 5)}
    assert main([*command, "--sweep", "users=3,"]) == 2


@pytest.mark.parametrize(
    "content",
    [
        b"steps,utility\n0,1.5\n10,4\n",
        b"\nSteps , Utility, note\r\n0, 1.5, caf\xe9\r\n,,\r\n10, 4\r\n",
        "steps;utility\n0;1,5\n10;4\n;\n".encode("utf-8-sig"),
        "steps\tutility\n0\t1.5\n10\t4".encode("utf-16"),
    ],
)
def test_a_curve_reads_as_a_spreadsheet_saves_it(content, fixtures, tmp_path):
    report, path = Report.load(fixtures / "comparison-v1"), tmp_path / "curve.csv"
    path.write_bytes(content)
    report.add_curve("random", path)
    assert report.curves["random"] == [[{"steps": 0, "utility": 1.5}, {"steps": 10, "utility": 4}]]
    path.write_text("steps,utility\n0,1,5\n")
    with pytest.raises(InputError, match="more fields than its header"):
        report.add_curve("random", path)


def test_numpys_numbers_serve_as_arguments(tmp_path):
    one, options = np.int64(1), {"anneal": {"evaluations": np.int64(9)}}
    compare(PAIR, ["anneal"], out=tmp_path, bound_seconds=one, jobs=one, untuned=np.True_, options=options)
    assert Report.load(tmp_path).entries["anneal"]["options"] == {"evaluations": 9}
