import dataclasses
import time

import numpy as np
import pytest

import dc_gym
from dc_baselines import Agent, solve
from dc_baselines.fingerprint import fingerprint
from dc_experiments import compare, suite
from dc_experiments.reporting.report import Report
from dc_gym import InputError, Instance
from oracles.allocators import brute_force
from oracles.instances import awkward_instance

SMALL = {"name": "overload", "users": 12}


def scaled(factor):
    """Either user can have all of both cells, and only one fits: user 0 is worth 30 × factor, user 1 10."""
    rates = np.array([[15.0 * factor], [5.0]])
    return Instance.from_rates(rates, rates, [0], min_rate=2 * rates[:, 0])


PAIR = [scaled(1), scaled(3)]


def second_user(instance):
    return [-1, 0]


def text_of(report):
    return " ".join(str(report).split())


def answers(report):
    return [{k: v for k, v in row.items() if "seconds" not in k} for row in report.records()]


def test_every_figure_of_a_case_worked_by_hand():
    """GELS earns 30 and 90, the optima. Serving user 1 earns 10 twice: 20 of 120."""
    report = compare(PAIR, {"mine": second_user})
    gels, mine = report.summary["gels"], report.summary["mine"]
    assert (gels.utility, mine.utility) == pytest.approx((60, 10))
    assert (mine.of_reference.value, mine.of_bound.value) == pytest.approx((1 / 6, 1 / 6))
    assert (mine.record, mine.served, mine.jain, report.ceiling) == ((0, 0, 2), 1, 0.5, "optimum")
    assert (gels.mean_rate, gels.rate_5th_percentile) == pytest.approx((60, 33))


def test_pf_is_compared_by_geometric_mean_over_the_users_in_coverage():
    """Each of two users has a macro to itself, at 2 and at 8. The third hears nothing."""
    instance = Instance.from_rates([[2, 0], [0, 8], [0, 0]], np.zeros((3, 0)), [])
    report = compare(instance, ["ospa"])
    assert report.objective == "pf"
    assert report.summary["ospa"].utility == pytest.approx(4)
    assert report.summary["ospa"].jain == pytest.approx(100 / (3 * 68))
    assert "out of coverage" in text_of(report)


@pytest.mark.parametrize("objective", ["wsr", "pf"])
def test_what_is_called_the_optimum_is_the_optimum(objective):
    instances = [awkward_instance(seed, users=4, picos=3) for seed in range(3)]
    report = compare(instances, ["random"], objective, bound_seconds=5)
    assert report.ceiling == "optimum"
    optima = [brute_force(instance, objective)[0] for instance in instances]
    assert [case.bound for case in report.cases] == pytest.approx(optima, rel=1e-5, abs=1e-4)


def test_a_relaxation_is_called_a_bound():
    report = compare("overload", ["gels"], instances=2, bound_seconds=0)
    assert report.ceiling == "bound"
    assert "optimum" not in str(report)


def test_methods_get_the_test_instances_of_the_seed():
    report = compare(SMALL, ["anneal"], instances=2, seed=3, evaluations=300)
    for number, row in enumerate(report.rows["anneal"]):
        instance = dc_gym.scenario(SMALL).sample(30_000 + number, "test")
        assert row.value == solve(instance, "anneal", seed=row.seed, evaluations=300).value


def test_a_suite_brings_its_bounds_for_the_objective_asked():
    report = compare(suite("small"), ["ospa"], instances=3)
    assert [case.bound for case in report.cases] == suite("small", "pf").bound[:3].tolist()
    with pytest.raises(InputError, match="from 1 to 100"):
        compare(suite("small"), ["gels"], instances=101)


def test_a_failure_counts_as_zero_and_the_rest_go_on():
    def fails_on_the_larger(instance):
        if instance.min_rate[0] > 50:
            raise SystemExit("out of\nideas")
        return [0, -1]

    report = compare(PAIR, {"mine": fails_on_the_larger, "other": second_user})
    mine = report.summary["mine"]
    assert (mine.utility, mine.served, mine.failures, mine.record) == (15, 0.5, 1, (0, 1, 1))
    assert "(!) mine failed 1 of 2 times" in text_of(report)
    assert "SystemExit: out of ideas" in text_of(report)
    assert report.summary["other"].failures == 0
    assert report.versus("other", "mine") is None


def overbooked(instance):
    return dataclasses.replace(
        solve(instance, "max-sinr"),
        association=np.zeros(2, int),
        macro_share=np.ones(2),
        pico_share=np.zeros(2),
    )


@pytest.mark.parametrize(
    ("solver", "objective", "cause"),
    [
        (lambda _: [0, 0], "wsr", "cannot meet"),
        (lambda _: [0], "wsr", "association"),
        (lambda _: [5, -1], "wsr", "association"),
        (lambda _: None, "wsr", "association"),
        (lambda _: [0, -1], "pf", "every user in coverage"),
        (lambda instance: solve(instance, "gels"), "pf", "every user in coverage"),
        (overbooked, "wsr", "more than 1"),
    ],
)
def test_an_invalid_answer_is_a_failure(solver, objective, cause):
    report = compare(PAIR[0], {"mine": solver}, objective)
    assert cause in report.rows["mine"][0].error
    assert report.summary["mine"].utility == 0


def test_nothing_that_a_solver_claims_or_changes_is_believed():
    def boasts(instance):
        instance.weight.setflags(write=True)
        instance.weight[:] = 100
        instance.weight.setflags(write=False)
        time.sleep(0.01)
        answer = dc_gym.allocate(instance, [-1, 0])
        changes = {"association": np.array([-1, 0]), "value": answer.value, "bound": 1.0, "seconds": 0.0}
        return dataclasses.replace(solve(instance, "gels"), **changes)

    report = compare(scaled(1), {"boasts": boasts, "gels": "gels"})
    assert [report.summary[name].utility for name in ("boasts", "gels")] == pytest.approx([10, 30])
    assert report.cases[0].bound == pytest.approx(30, rel=1e-5)
    assert report.summary["boasts"].seconds >= 0.01


def test_a_first_call_is_not_timed(monkeypatch):
    """On this clock the first call, as if it compiled, takes an hour."""
    real, calls = time.perf_counter, []
    monkeypatch.setattr(time, "perf_counter", lambda: real() + 3600 * bool(calls))
    report = compare(PAIR, {"mine": lambda _: calls.append(1) or [-1, 0]}, bound_seconds=0)
    assert report.summary["mine"].seconds < 600


def test_single_connectivity_is_scored_from_its_own_shares():
    report = compare(SMALL, ["max-sinr"], instances=1)
    own = solve(dc_gym.scenario(SMALL).sample(0, "test"), "max-sinr")
    summary = report.summary["max-sinr"]
    assert summary.utility == own.value
    assert 12 - summary.served == summary.missed_minimums == own.missed_minimums > 0


def test_repeated_instances_do_not_narrow_the_interval():
    report = compare(PAIR[0], {"mine": Agent(lambda _: [0, 1, 0, 0, 0.5])}, instances=50)
    assert len(report.cases) == 1
    assert report.summary["mine"].of_reference.low is None
    assert "49 of the instances drawn were repeats" in text_of(report)
    assert "trained here it saw them" in text_of(report)


def test_a_list_is_training_seeds():
    report = compare(PAIR, {"mine": [lambda _: [0, -1], second_user]})
    assert report.utilities("mine") == pytest.approx(np.array([[30, 90], [10, 10]]))
    assert "the 2 seeds of mine" in text_of(report)
    first, second = compare(SMALL, {"random": ["random"] * 2}, instances=2).utilities("random")
    assert (first != second).any()


def test_budgets_go_only_where_they_apply_and_options_go_over_them():
    got = {}

    def mine(instance, *, seconds=None, start=None, objective=None):
        got.update(seconds=seconds, start=start.tolist(), objective=objective)
        return start

    methods = {"random": "random", "short": "anneal", "long": "anneal", "mine": mine}
    options = {"long": {"evaluations": 500, "seconds": None}, "mine": {"start": "gels"}}
    report = compare(PAIR[0], methods, seconds=30, evaluations=100, options=options)
    assert {name: seeds[0]["options"] for name, seeds in report.settings["methods"].items()} == {
        "gels": {},
        "local-search": {},
        "random": {},
        "short": {"seconds": 30, "evaluations": 100},
        "long": {"evaluations": 500},
        "mine": {"seconds": 30, "start": "gels"},
    }
    assert got == {"seconds": 30, "start": [0, -1], "objective": "wsr"}


def test_nothing_else_can_pass_for_the_expert():
    assert compare(PAIR, {"gels": second_user}).reference == "gels (default)"
    assert compare(PAIR, ["gels"], options={"gels": {"max_iter": 0}}).reference == "gels (default)"
    assert list(compare(PAIR, {"expert": "gels"}).rows) == ["local-search", "expert"]
    assert compare(PAIR, {"mine": second_user}, against="mine").summary["gels"].of_reference.value == 6


@pytest.mark.parametrize(
    ("methods", "keywords", "message"),
    [
        (["gles"], {}, "Did you mean 'gels'"),
        ({}, {}, "empty"),
        ([second_user], {}, "a dict such as"),
        ({"a": 3}, {}, "a must be"),
        ({"a\n": "gels"}, {}, "printable"),
        ({"a": []}, {}, "empty list"),
        ({"a": ["gels", "random"]}, {}, "mixes methods"),
        (["ospa"], {"objective": "wsr"}, "ospa serves only"),
        (["no_such_module:f"], {}, "cannot load no_such_module:f"),
        (["gels"], {"instances": 0}, "instances"),
        (["gels"], {"seconds": -1}, "seconds"),
        (["gels"], {"against": "tabu"}, "measure against"),
        (["gels"], {"options": {"tabu": {}}}, "method in options"),
        (["random"], {"options": {"random": {"seconds": 1}}}, "no option 'seconds'"),
        (["anneal"], {"options": {"anneal": {"start": "max-sinr"}}}, "start for anneal"),
        (["gels"], {"jobs": 0}, "jobs"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(methods, keywords, message, tmp_path):
    with pytest.raises(InputError, match=message):
        compare(PAIR, methods, out=tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()


def test_an_interrupted_comparison_keeps_its_rows_even_with_a_torn_last_line(tmp_path):
    seen, resumes = [], tmp_path / "resumes"

    def mine(instance):
        seen.append(instance)
        if len(seen) == 5 and not resumes.exists():
            raise KeyboardInterrupt
        return solve(instance, "random").association

    def run(out):
        return compare(SMALL, {"mine": mine}, instances=6, out=out)

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path)
    with pytest.raises(InputError, match="unfinished"):
        Report.load(tmp_path)
    with (tmp_path / "journal.jsonl").open("a") as journal:
        journal.write('{"row":{"method":"mi')
    seen.clear()  # What a function closes over is part of its state.
    resumes.touch()
    resumed = run(tmp_path)
    scenario = dc_gym.scenario(SMALL)
    # It warms up, replays two stored rows, and goes on.
    assert seen == [scenario.sample(seed, "test") for seed in (2, 2, 0, 3, 4, 5)]
    assert answers(resumed) == answers(Report.load(tmp_path)) == answers(run(None))


def test_ctrl_c_under_another_name_is_no_failure():
    def mine(instance):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        compare(PAIR, {"mine": mine})


def test_other_settings_are_never_mixed_in(tmp_path):
    weights = np.zeros(5)
    methods = {"anneal": "anneal", "agent": Agent(lambda _: weights)}
    same = {"scenario": PAIR, "methods": methods, "evaluations": 50, "out": tmp_path}
    compare(**same)
    before = (tmp_path / "journal.jsonl").read_bytes()
    for change, place in [
        ({"evaluations": 60}, "evaluations was 50, and is now 60"),
        ({"seed": 1}, "seed was 0"),
        ({"scenario": PAIR[::-1]}, "digest"),
        ({"methods": methods | {"agent": Agent(methods["agent"].policy, {"gains": False})}}, "env.gains"),
    ]:
        with pytest.raises(InputError, match=place):
            compare(**same | change)
    weights[1] = 1
    with pytest.raises(InputError, match="fingerprint"):
        compare(**same)
    assert (tmp_path / "journal.jsonl").read_bytes() == before
    (tmp_path / "notes.txt").write_text("mine")
    assert compare(**same, overwrite=True).summary["agent"].failures == 0
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_rows_are_reused_aloud_and_never_after_a_constant_has_changed(tmp_path, capsys):
    method = "gels"

    def run():
        return compare(PAIR, {"mine": lambda instance: solve(instance, method)}, out=tmp_path)

    run()
    assert "reused" not in capsys.readouterr().err
    run()
    assert "reused 6 of 6 rows" in capsys.readouterr().err
    method = "random"
    with pytest.raises(InputError, match="its source or its state differs"):
        run()


def test_the_bound_can_be_left_out(tmp_path):
    report = compare(PAIR, {"mine": second_user}, bound=False, out=tmp_path)
    assert [case.bound for case in Report.load(tmp_path).cases] == [None, None]
    assert report.summary["mine"].of_bound is None
    assert report.summary["mine"].of_reference.value == pytest.approx(1 / 6)
    assert not {"bound", "optimum"} & set(str(report).split())


def test_a_file_of_the_users_own_is_not_replaced(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        compare(PAIR, ["gels"], out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["results.csv"]


def test_a_model_is_compared_at_its_own_size_and_known_by_its_weights():
    contrib = pytest.importorskip("sb3_contrib")
    env = pytest.importorskip("gymnasium").make("dc_gym/WSR-v0", scenario=SMALL)
    models = [
        contrib.MaskablePPO("MultiInputPolicy", env, n_steps=64, seed=seed, policy_kwargs={"net_arch": [4]})
        for seed in (0, 0, 1)
    ]
    prints = [fingerprint(Agent(model)) for model in models]
    assert prints[0] == prints[1] != prints[2]
    assert compare(PAIR, {"ppo": models[1:]}).summary["ppo"].failures == 0
    with pytest.raises(InputError, match="same trained weights twice"):
        compare(PAIR, {"ppo": models[:2]})


def test_jobs_and_a_cluster_give_the_same_answers():
    pytest.importorskip("distributed")
    from oracles.cluster import loopback_cluster

    def run(**where):
        methods = {"anneal": "anneal", "mine": lambda instance: [-1] * instance.n_users}
        return answers(compare(SMALL, methods, instances=4, evaluations=500, bound_seconds=0, **where))

    assert run(jobs=2) == run()
    with loopback_cluster() as cluster:
        assert run(cluster=cluster.scheduler_address) == run()


def test_an_interval_stops_at_zero_only_where_the_utility_does():
    def low(instances):
        return compare(instances, ["gels"], bound=False).summary["gels"].utility_interval[0]

    assert low([each.replace(tuple_cost=np.ones((2, 1))) for each in PAIR]) < 0 == low(PAIR)
