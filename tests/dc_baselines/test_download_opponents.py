"""The opponents for downloads, each against its definition."""

import numpy as np
import pytest

import dc_gym
from dc_baselines import play, solve, tune
from dc_baselines.controllers.downloads.opponents import OPPONENTS
from dc_baselines.controllers.downloads.rules import Robust
from dc_baselines.controllers.rules import rule_named, shipped_files
from dc_gym import DOWNLOAD_FEATURES, Arrivals, InputError
from dc_gym.tasks.table import TASKS
from oracles.downloads import File, SlowDownloads, awkward_case

RULES = [name for name in OPPONENTS.rules if name != "reassign"]
UNLIKE_TIERS = {"pico_bandwidth_mhz": 20, "pico_beam_gain_db": 5}


def decisions(name, files=150, **world):
    """Each view with the legs that the rule takes there."""
    rule = rule_named("downloads", name, "pf")
    simulation = TASKS["downloads"].start(dc_gym.world("downloads", files=files, **world).sample(0), "pf")
    while not simulation.done:
        present = simulation.observe()
        action = rule.act(present)
        yield rule, present, (present.action_macro[action], present.action_pico[action])
        simulation.step(action)


@pytest.mark.parametrize("name", RULES)
def test_a_whole_episode_in_one_kernel_is_what_act_gives(name):
    world = {"files": 300, "backhaul_seconds": 0.01, **UNLIKE_TIERS}
    record = play(dc_gym.world("downloads", **world).sample(0), name)
    assert [legs for *_, legs in decisions(name, **world)] == list(
        zip(record.macro, record.pico, strict=True)
    )


@pytest.mark.parametrize("name", ["max-sinr", "biased"])
def test_the_strongest_cell_is_by_received_power(name):
    for rule, present, legs in decisions(name, **UNLIKE_TIERS):
        cell = np.argmax(present.power_dbm[-1] + np.repeat([0, 5 + getattr(rule, "offset_db", 0)], [3, 12]))
        assert legs == ((cell, -1) if cell < 3 else (-1, cell - 3))


def test_threshold_adds_the_other_leg_within_its_margin():
    counts = [0, 0]
    for rule, present, legs in decisions("threshold"):
        macros, picos = np.split(present.power_dbm[-1], [3])
        parent, is_macro = present.cells.parent, macros.max() > picos.max()
        pico = np.argmax(np.where(parent == macros.argmax(), picos, -np.inf) if is_macro else picos)
        is_near = abs(macros[parent[pico]] - picos[pico]) <= rule.margin_db
        assert legs == (parent[pico] if is_macro or is_near else -1, pico if is_near or not is_macro else -1)
        counts[int(is_near)] += 1
    assert min(counts) > 10


def test_load_aware_weighs_each_peak_rate_by_the_cells_free_time():
    for rule, present, legs in decisions("load-aware", candidates="all", pico_bandwidth_mhz=20):
        power, busy, width = present.power_mw[-1], present.busy_share, np.repeat([10, 20], [3, 12])
        heard = np.repeat([(power * busy)[:3].sum(), (power * busy)[3:].sum()], [3, 12]) - power * busy
        peak = width * np.log2(1 + power / (10**-10.5 * width + heard))
        cell = np.argmax(peak * (1 - busy) ** rule.alpha)
        assert legs == ((cell, -1) if cell < 3 else (-1, cell - 3))


def test_robust_is_its_five_constants_and_considerate_three():
    assert [len(OPPONENTS.rules[name].names()) for name in ("considerate", "robust")] == [3, 5]
    for rule, present, legs in decisions("robust"):
        of = dict(zip(DOWNLOAD_FEATURES, present.observation.T.astype(float), strict=True))
        score = of["log_rate"] + rule.others * of["others"]
        score += of["macro_used"] * (rule.macro_efficiency * of["macro_efficiency_all"] - rule.macro_charge)
        score += of["pico_used"] * (rule.pico_efficiency * of["pico_efficiency_all"] - rule.pico_charge)
        assert legs == (present.action_macro[score.argmax()], present.action_pico[score.argmax()])


@pytest.mark.parametrize("connectivity", ["dual", "single"])
def test_a_pf_method_gives_the_newcomer_the_legs_that_have_a_share(connectivity):
    arrivals, answers = dc_gym.world("downloads", files=40, connectivity=connectivity).sample(0), []

    def ospa(instance):
        answers.append((instance, solve(instance, "ospa")))
        return answers[-1][1].association

    record = play(arrivals, ospa)
    assert record.utility == play(arrivals, "ospa").utility
    assert [instance.n_users for instance, _ in answers] == (record.backlog + 1).tolist()
    assert (record.macro >= 0).tolist() == [answer.macro_share[-1] > 1e-9 for _, answer in answers]
    assert record.pico.tolist() == [
        each.association[-1] if each.pico_share[-1] > 1e-9 else -1 for _, each in answers
    ]
    full = dc_gym.Instance.from_power(arrivals.power_dbm[-1:], ["macro"] * 3 + ["pico"] * 12)
    assert answers[-1][0].tuple_pico_rate[-1].max() == pytest.approx(full.tuple_pico_rate.max())


def test_a_pf_method_sees_the_backhauls_limit():
    simulation = TASKS["downloads"].start(dc_gym.world("downloads", backhaul_mbps=0.5).sample(0), "pf")
    assert simulation.observe().instance.tuple_pico_rate.max() == 0.5


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_after_reassign_no_file_gains_the_network_anything_by_moving():
    """All arrive at once and are dropped together, so the record's legs are those of the last search."""
    case = awkward_case(5, files=6, band="in", drop_seconds=1e-3, candidates=2) | {
        "arrival_seconds": np.zeros(6)
    }
    arrivals, slow = Arrivals.from_power(**case), SlowDownloads(**case)
    record, simulation = play(arrivals, "reassign"), TASKS["downloads"].start(arrivals, "pf")

    def value(legs):
        files = [File(n, macro, pico if pico < 0 else 3 + pico) for n, (macro, pico) in enumerate(legs)]
        return np.log(slow.rates(files)).sum()

    held = list(zip(record.macro.tolist(), record.pico.tolist(), strict=True))
    assert value(held) == pytest.approx(record.value, abs=1e-5)
    for number in range(arrivals.n_files):
        present = simulation.observe()
        for legs in zip(present.action_macro.tolist(), present.action_pico.tolist(), strict=True):
            assert value([*held[:number], legs, *held[number + 1 :]]) < record.value + 1e-5
        simulation.step(0)
    with pytest.raises(InputError, match="no action can do"):
        rule_named("downloads", "reassign", "pf").act(present)


def test_the_shipped_rules_rank_as_the_page_says_and_only_the_worst_is_overloaded():
    cases = [dc_gym.world("downloads").sample(seed, "validation") for seed in range(8)]
    names = ["max-sinr", "biased", "greedy", "selfish", "considerate", "robust", "reassign"]
    records = [[play(case, name) for case in cases] for name in names]
    assert (np.diff(np.mean([[each.utility for each in row] for row in records], axis=1)) > 0).all()
    mark = TASKS["downloads"].marks[0]
    means = [
        {key: np.mean([each.measures()[key] for each in row]) for key in ("dropped", "overloaded")}
        for row in records
    ]
    assert [mark.applies(each) for each in (means[0], *means[2:])] == [True] + [False] * 5
    assert all(
        "downloads" in shipped_files("downloads", name) for name in RULES if OPPONENTS.rules[name].names()
    )


def test_a_growing_backlog_is_an_overload_even_where_nothing_is_dropped():
    def record(load):
        times = np.random.default_rng(0).exponential(4 / 50.3 / load, 2000).cumsum()
        arrivals = Arrivals.from_power(np.full((2000, 1), -80), ["macro"], times, drop_seconds=np.inf)
        return play(arrivals, "max-sinr")

    assert [record(load).overloaded for load in (0.5, 0.8, 1.1)] == [False, False, True]


def test_tuning_finds_that_a_second_leg_helps():
    tuned = tune({"name": "downloads", "files": 200}, "threshold", generations=4, traces=2, margin_db=0)
    assert tuned.settings["margin_db"] > 3 and tuned.utility > 1.1 * tuned.utility_before


def test_the_limits_of_robust_reach_what_one_band_needs():
    """The first constants are a tuning's, and the second a tuning's that was held to efficiencies of 2.5."""
    world = dc_gym.world("downloads", band="in", load_mbps=65)

    def earned(*constants):
        rule = Robust(*constants)
        return sum(rule.play(world.sample(seed, "test")).utility for seed in range(30))

    assert earned(0.133, 3.227, 1.47, 1.238, 4.118) > 1.02 * earned(0, 3.59, 1.675, 1.022, 2.468)
