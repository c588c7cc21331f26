import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from dc_gym import InputError, Instance, allocate
from dc_gym.support import storage
from oracles.instances import awkward_instance

RATES = {"macro_rate": [[10, 0], [0, 3], [0, 0]], "pico_rate": [[1, 30], [5, 0], [0, 0]], "parent": [0, 0]}
LABELS = {
    "user_names": ["Zoë", "=1+1", "c"],
    "pico_names": ["p", "q"],
    "macro_names": ["west", "east"],
    "user_position": [[0, 1], [2, 3], [4, 5]],
    "pico_position": [[6, 7], [8, 9]],
    "macro_position": [[10, 11], [12, 13]],
    "macro_azimuth": [30, np.nan],
}


def labelled():
    return Instance.from_rates(**RATES, weight=[1, 2, 3], min_rate=0.5, max_rate=[9, None, 7], **LABELS)


def test_tuples_placeholders_and_coverage():
    """Macro 1 has no pico, so it gets placeholder 2. User 2 has no rate above zero, so no tuple."""
    instance = labelled()
    assert instance.tuple_pico.tolist() == [[1, 0], [0, 2], [-1, -1]]
    assert instance.tuple_macro_rate.tolist() == [[10, 10], [0, 3], [0, 0]]
    assert instance.tuple_pico_rate.tolist() == [[30, 1], [5, 0], [0, 0]]
    assert (instance.parent.tolist(), instance.n_placeholders) == ([0, 0, 1], 1)
    assert (instance.pico_names, instance.pico_position[2].tolist()) == (("p", "q", ""), [12, 13])
    assert instance.covered.tolist() == [True, True, False]


def test_sparse_rates_give_the_same_instance():
    matrices = sparse.coo_matrix(RATES["macro_rate"]), sparse.csc_array(RATES["pico_rate"])
    assert Instance.from_rates(*matrices, RATES["parent"]) == Instance.from_rates(**RATES)


def test_nothing_can_change_an_instance():
    weight = np.ones(3)
    instance = Instance.from_rates(**RATES, weight=weight)
    weight[0] = 5
    assert instance.replace(min_rate=5).min_rate.tolist() == [5, 5, 5]
    assert (instance.weight[0], instance.min_rate[0]) == (1, 0)
    for one in (instance, pickle.loads(pickle.dumps(instance, protocol=4))):
        with pytest.raises(ValueError, match="read-only"):
            one.tuple_pico[0, 0] = 7


def test_taking_users_keeps_what_belongs_to_them():
    part = labelled().take_users(np.array([2, 0]))
    assert (part.user_names, part.weight.tolist()) == (("c", "Zoë"), [3, 1])
    assert (part.tuple_pico.tolist(), part.user_position.tolist()) == ([[-1, -1], [1, 0]], [[4, 5], [0, 1]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"macro_rate": [[1, 1], [1, np.nan], [-1, 1]]}, r"macro_rate\[1, 1\] is nan"),
        ({"pico_rate": sparse.csr_array([[1, 1], [0, 0], [-2, 1]])}, r"pico_rate\[2, 0\] is -2"),
        ({"pico_rate": [[1, np.inf]] * 3}, r"pico_rate\[0, 1\] is inf"),
        ({"pico_rate": [[1, 1]]}, "pico_rate has 1 rows"),
        ({"macro_rate": [1, 2, 3]}, r"macro_rate must have shape \(users, cells\)"),
        ({"macro_rate": [[1], [1, 2], [3]]}, "macro_rate must be an array of real numbers"),
        ({"macro_rate": np.empty((3, 0))}, "at least one user and one macro"),
        ({"parent": [0, 2]}, r"parent\[1\] is 2, but the macros are numbered from 0 to 1"),
        ({"parent": [0]}, r"parent must have shape \(2,\)"),
        ({"weight": [1, 2]}, "weight must be one number or have shape"),
        ({"weight": "heavy"}, "weight must be an array of real numbers"),
        ({"min_rate": [1, 5, 9], "max_rate": 4}, r"min_rate\[1\] is 5, but it must not be above"),
        ({"max_rate": np.nan}, r"max_rate\[0\] is nan"),
        ({"candidates": 1}, "candidates must be a whole number of at least 2"),
        ({"min_rates": 1}, "Did you mean 'min_rate'"),
        ({"user_names": ["a"]}, "user_names must be a list of 3 names"),
    ],
)
def test_bad_input_names_the_argument_and_the_first_bad_entry(change, message):
    with pytest.raises(InputError, match=message):
        Instance.from_rates(**RATES | change)


def test_too_many_tuples_are_refused():
    with pytest.raises(
        InputError, match=r"limit of 4,000,000 tuples\. Take fewer users, or fewer candidates"
    ):
        Instance.from_rates(np.ones((3000, 1)), sparse.csr_array((3000, 2000)), np.zeros(2000))


def test_saving_loses_nothing_and_replaces_nothing_unasked(tmp_path):
    path = tmp_path / "a.npz"
    for instance in (labelled(), *map(awkward_instance, range(5))):
        instance.save(path, overwrite=True)
        assert Instance.load(path) == instance
    with pytest.raises(InputError, match="already exists"):
        labelled().save(path)
    assert Instance.load(path) == instance != labelled()


def test_format_version_1_opens_whole():
    assert Instance.load(Path(__file__).parents[1] / "fixtures" / "instance-v1.npz") == labelled()


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("tuple_pico", [[1, 3], [0, 2], [-1, -1]], r"tuple_pico\[0, 1\] is 3"),
        ("tuple_pico", [[1, 1], [0, 2], [-1, -1]], "holds a pico twice"),
        ("tuple_pico", [[1, 0], [0, 2], [0, -1]], "only empty slots have no rate"),
        ("tuple_pico_rate", [[1, 30], [5, 0], [0, 0]], "slots must fall in total rate"),
        ("parent", [0, 0, 0], "a macro without a pico"),
        ("weight", [1, 1], "weight must be one number"),
    ],
)
def test_a_file_is_not_trusted(tmp_path, name, array, message):
    arrays, header = labelled().to_arrays()
    storage.write_arrays(tmp_path / "a.npz", "instance", 1, arrays | {name: array}, header)
    with pytest.raises(InputError, match=f"a.npz is damaged: .*{message}"):
        Instance.load(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": [1, -1, 1]}, r"weight\[1\] is -1"),
        ({"min_rate": 5, "max_rate": 4}, "must not be above"),
        ({"n_macros": 1}, r"parent\[2\] is 1"),
        ({"parent": [0, 0, 7]}, r"parent\[2\] is 7"),
        ({"tuple_pico": np.empty((0, 2))}, "must have shape"),
        ({"tuple_pico_rate": [[30, np.nan], [5, 0], [0, 0]]}, r"tuple_pico_rate\[0, 1\] is nan"),
        ({"tuple_pico_rate": [[30, 1], [5, 0], [1, 0]]}, "that slot is empty"),
        ({"user_names": ["a"]}, "3 names"),
    ],
)
def test_the_constructor_checks_what_dataclasses_replace_gives_it(change, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(labelled(), **change)


def test_new_rates_sort_the_slots_again_and_leave_the_callers_array_alone():
    rate = np.asfortranarray([[1.0, 30], [0, 0], [0, 0]])
    changed = labelled().replace(tuple_pico_rate=rate)
    assert changed.tuple_pico.tolist() == [[0, 1], [2, -1], [-1, -1]]
    assert changed.tuple_pico_rate.tolist() == [[30, 1], [0, 0], [0, 0]]
    assert changed.tuple_pico_rate.flags.c_contiguous and rate.flags.writeable
    assert dataclasses.replace(labelled()) == labelled()


def test_a_negligible_rate_counts_as_none():
    instance = Instance.from_rates([[100], [30]], [[1e-310], [2e-310]], [0], min_rate=1)
    assert allocate(instance, [0, -1]).value == 100 and not instance.tuple_pico_rate.any()
    instance = Instance.from_rates([[1e-307], [2e-307]], [[100], [30]], [0])
    assert allocate(instance, [0, 0], "pf").value == pytest.approx(np.log(50 * 15))
    assert not instance.replace(tuple_pico_rate=[[1e-200], [1]]).covered[0]


def test_users_are_taken_by_a_mask_too_but_never_none():
    instance = labelled().replace(user_names=["a", "b", "c"])
    assert instance.take_users([False, False, True]).user_names == ("c",)
    for users in ([], [False] * 3, [3], [0.5], [True], 1):
        with pytest.raises(InputError, match="users must"):
            instance.take_users(users)


@pytest.mark.parametrize("ratio", [1e-9, 1e-13, 1e-16])
def test_pf_gives_out_no_more_than_a_macro_whose_rate_is_tiny(ratio):
    instance = Instance.from_rates(ratio * np.array([[1], [3], [7]]), [[1], [1], [1]], [0])
    assert allocate(instance, [0, 0, 0], "pf").macro_share.sum() <= 1 + 1e-12
