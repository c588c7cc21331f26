import base64
import csv
import json
import re
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from rich.cells import cell_len

from dc_baselines import solve
from dc_experiments import compare
from dc_experiments.cli import main
from dc_experiments.reporting.report import Report
from dc_gym import InputError
from dc_gym.support import storage

FIXTURE = Path(__file__).parents[1] / "fixtures" / "comparison-v1"
SMALL = {"name": "overload", "users": 12}
NAMES = ["<b>=1+1", "=1+1", r"_$\input{x}$ 5% & [1]", "名前", "a/long/path/" * 9]


class Learner:
    """As much of a trained policy as a comparison sees."""

    task, objective, seen = "snapshot", "wsr", ()
    curve = ({"steps": 0, "seconds": 0.0, "share": 0.5}, {"steps": 9, "seconds": 1.0, "share": 1.1})

    def solve(self, instance, seconds=None, start=None):
        return solve(instance, "greedy")


def fails(instance):
    raise RuntimeError("<script>alert(1)</script> \x1b[2J #1")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    methods = dict.fromkeys(NAMES, Learner()) | {"fails": fails, "max-sinr": "max-sinr", "helped": Learner()}
    compare(SMALL, methods, instances=3, out=folder, options={"helped": {"seconds": 1, "start": "gels"}})
    return folder


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_table_fits_80_columns_and_says_what_had_help(folder):
    text = str(Report.load(folder))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert "helped+search from gels" in text
    improver = Learner()
    improver.env = {"start": "gels"}
    assert "improver from gels" in str(compare(SMALL, {"improver": improver}, instances=1))
    assert re.search(r"^fails \(!\) .* 3/3$", text, re.MULTILINE)
    assert "\x1b" not in text


def test_the_page_is_self_contained_and_names_stay_text(folder):
    page = Page(folder / "report.html")
    assert not page.tags & {"b", "script", "link"}
    assert set(NAMES) <= set(page.texts)
    assert len(page.links) == 3
    for link in page.links:
        picture = ElementTree.fromstring(base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")))
        assert set(NAMES[:4]) <= {text.strip() for text in picture.itertext()}


def test_the_csv_has_every_row_and_no_formula(folder):
    with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 3 * 10
    assert {"<b>=1+1", "'=1+1"} <= {row["method"] for row in rows}
    assert [row["value"] for row in rows if row["error"]] == [""] * 3
    mean = sum(float(row["utility"]) for row in rows if row["method"] == "gels") / 3
    assert mean == pytest.approx(
        json.loads((folder / "report.json").read_text())["summary"]["gels"]["utility"]
    )


def test_latex_shows_names_and_errors_as_text(folder):
    latex = (folder / "table.tex").read_text(encoding="utf-8")
    assert r"\textless{}b\textgreater{}=1+1 & " in latex
    assert r"\_\$\textbackslash{}input\{x\}\$ 5\% \& {[}1{]} & " in latex
    comments, _, printed = latex.partition(r"\begin{table")
    assert all(line.startswith("% ") for line in comments.splitlines())
    assert not re.search(r"(?<!\\)[<>$#_%]", printed.replace("$-$", "-"))
    assert "RuntimeError" in comments
    assert "RuntimeError" not in printed
    assert "fails failed 3 of 3 times" in printed


def test_a_comparison_in_which_nobody_can_be_served_still_reports(tmp_path):
    report = compare(SMALL | {"min_rate": 1e6, "max_rate": 2e6}, ["random"], instances=2, out=tmp_path)
    assert report.summary["random"].of_reference is None
    assert "nan" not in str(report)


def test_a_saved_report_loads_and_is_not_replaced_unasked(tmp_path):
    report = Report.load(FIXTURE)
    report.save(tmp_path)
    assert Report.load(tmp_path).as_dict() == report.as_dict()
    with pytest.raises(InputError, match="already exists"):
        report.save(tmp_path)


def test_the_first_version_of_the_files_opens():
    saved, report = storage.read_json(FIXTURE / "report.json", "comparison", 1), Report.load(FIXTURE)
    assert [{key: row[key] for key in saved["rows"][0]} for row in report.records()] == saved["rows"]
    assert report.summary["random"].of_reference.value == pytest.approx(
        saved["summary"]["random"]["of_reference"]["value"]
    )


def test_a_journal_loads_with_fields_that_this_release_lacks_or_has_added(tmp_path):
    text = (FIXTURE / "journal.jsonl").read_text()
    other = text.replace('"error":null', '"stalls":[{"frame":3}]').replace(
        '"users":4,', '"users":4,"frames":9,'
    )
    assert '"error"' not in other and '"frames"' in other
    (tmp_path / "journal.jsonl").write_text(other)
    assert Report.load(tmp_path).as_dict() == Report.load(FIXTURE).as_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "Upgrade"),
        ('"served":', '"served":-Infinity,"x":', r"line \d of"),
        ('"run":0,', "", r"line \d of"),
        ('"rates":[]', '"rates":3', "rates cannot be 3"),
        ('"expert"', '"other"', "damaged"),
        ('{"row":', '{"row"', r"line \d of"),
    ],
)
def test_a_damaged_journal_is_named(old, new, message, tmp_path):
    (tmp_path / "journal.jsonl").write_text((FIXTURE / "journal.jsonl").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        Report.load(tmp_path)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs `dc-gym compare --json` in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(*arguments, status=0):
        tiny = ["--scenario", "overload", "--set", "users=12", "--instances", "2", "--json"]
        assert main(["compare", *tiny, *arguments]) == status
        captured = capfd.readouterr()
        return captured.err if status else json.loads(captured.out)

    return run


def test_a_module_in_the_current_folder_is_found_and_cannot_spoil_the_json(run):
    Path("my_own_solvers.py").write_text(
        "import os\n"
        "def noisy(instance):\n"
        "    print('from Python'); os.write(1, b'from C'); return [-1] * instance.n_users\n"
        "seeds = [noisy, noisy]\n"
    )
    methods = "my_own_solvers:noisy, two=my_own_solvers:seeds,a.b=anneal"
    report = run("--methods", methods, "--evaluations", "9", "--option", "a.b.evaluations=70")
    trials = {name: each["trials"] - each["failures"] for name, each in report["summary"].items()}
    assert trials == {"gels": 2, "local-search": 2, "my_own_solvers:noisy": 2, "two": 4, "a.b": 2}
    assert report["settings"]["methods"]["a.b"][0]["options"] == {"evaluations": 70}


def test_a_tilde_after_a_comma_is_the_home_folder(run, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(FIXTURE.with_name("sb3-0.1.0.zip"), "model.zip")
    assert "is a Stable-Baselines3 model" in run("--methods", "gels,mine=~/model.zip", status=2)


def test_a_scenario_can_be_the_users_own_object(run, capfd):
    Path("my_own_scenario.py").write_text(
        "import dc_gym\nprint('hi')\nfew = dc_gym.scenario('small', users=3)"
    )
    assert main(["solve", "my_own_scenario:few", "--json"]) == 0
    assert len(json.loads(capfd.readouterr().out)["users"]) == 3
    assert (
        run("--methods", "gels", "--scenario", "my_own_scenario:few")["settings"]["scenario"]["name"]
        == "small"
    )
    assert "cannot load my_own_scenario:no" in run(
        "--methods", "gels", "--scenario", "my_own_scenario:no", status=2
    )


def test_runs_are_named_by_folder_and_grouped_as_seeds(run):
    pytest.importorskip("torch")
    from oracles.networks import random_network
    from oracles.runs import save_policy

    for seed in range(2):
        save_policy(f"runs/seed-{seed}", random_network(seed), objective="wsr", env={"moves": "add"})
    shutil.copytree("runs/seed-0", "<b>=1+1")
    methods = "<b>=1+1,runs,starred=runs/s*,twice=runs/seed-0,twice=runs/seed-1,named=<b>=1+1"
    summary = run("--methods", methods)["summary"]
    trials = {name: each["trials"] - each["failures"] for name, each in summary.items()}
    del trials["gels"], trials["local-search"]
    assert trials == {"<b>=1+1": 2, "runs": 4, "starred": 4, "twice": 4, "named": 2}
    assert "same trained weights twice" in run("--methods", "a=<b>=1+1,a=runs/seed-0", status=2)
    assert "serves only the objective 'wsr'" in run("--methods", "runs", "--objective", "pf", status=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--methods", "gels", "--suite", "small"], "either --scenario or --suite"),
        (["--methods", "gels,gels"], "twice"),
        (["--methods", str(FIXTURE.with_name("sb3-0.1.0.zip"))], "Stable-Baselines3 model.*mine:agent"),
        (["--methods", "a="], "nothing after"),
        (["--methods", "runs/*"], "no run matches"),
        (["--methods", "gels", "--option", "tabu.seconds=1"], "a NAME among gels"),
    ],
)
def test_a_mistake_on_the_command_line_is_one_message(arguments, message, run):
    assert re.fullmatch(f"Error: .*{message}.*\n", run(*arguments, status=2))
