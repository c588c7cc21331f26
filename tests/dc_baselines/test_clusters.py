import numpy as np
import pytest

from dc_baselines import solve, solve_in_clusters
from dc_gym import InputError, Instance, allocate, scenario


def test_a_user_stays_in_the_cluster_of_its_strongest_cell():
    """Both hear macro 0 best. Apart, they share it: rates 5 and 4. Together, the second moves: 10 and 7."""
    instance = Instance.from_rates([[10, 1], [8, 7], [0, 0]], np.zeros((3, 0)), [])
    apart = solve_in_clusters(instance, "ospa", clusters=1)
    assert (apart.association.tolist(), apart.objective) == ([0, 0, -1], "pf")
    assert apart.rate == pytest.approx([5, 4, 0])
    assert solve_in_clusters(instance, "ospa", clusters=[0, 0]).rate == pytest.approx([10, 7, 0])


def test_a_cluster_weighs_its_tuples_costs():
    """The better pico gives 40 at a cost of 25, and the other 20 for nothing."""
    instance = Instance.from_rates([[10]], [[30, 10]], [0, 0], cost=[[25, 0]])
    assert solve_in_clusters(instance, clusters=1).value == pytest.approx(20)
    with pytest.raises(InputError, match="whole network"):
        solve_in_clusters(instance, "anneal", clusters=1, utility=max)


def test_a_strongest_pico_decides_too():
    instance = Instance.from_rates([[10, 1]], [[1, 11]], [0, 1])
    assert solve_in_clusters(instance, clusters=1).value == pytest.approx(12)


@pytest.mark.parametrize("method", ["gels", "ospa", "single", "max-sinr"])
def test_one_cluster_of_every_macro_is_the_method_itself(method):
    instance = scenario("overload").sample(0)
    whole, joined = solve(instance, method), solve_in_clusters(instance, method, clusters=3)
    assert (joined.association == whole.association).all()
    assert (joined.value, joined.single_connectivity) == (
        pytest.approx(whole.value),
        whole.single_connectivity,
    )


def test_the_joined_value_is_the_sum_of_the_sites_own():
    instance = scenario("overload", rings=1, users=100).sample(1)
    parts = []

    def recorded_gels(part):
        assert Instance.from_arrays(*part.to_arrays()).n_macros == 3
        parts.append(solve(part, "gels"))
        return parts[-1].association

    joined = solve_in_clusters(instance, recorded_gels, clusters=3)
    assert sum(len(part.rate) for part in parts) == 100
    assert joined.value == pytest.approx(sum(part.value for part in parts))
    assert joined.value == pytest.approx(allocate(instance, joined.association).value)
    by_site = solve_in_clusters(instance, "gels", clusters=np.arange(21) // 3)
    assert (by_site.association == joined.association).all()
    assert by_site.evaluations == sum(part.evaluations for part in parts)


def test_a_size_groups_the_nearest_macros():
    rates, nothing = [[10, 0, 0], [8, 0, 7]], np.zeros((2, 0))
    instance = Instance.from_rates(rates, nothing, [], macro_position=[[0, 0], [900, 0], [100, 0]])
    assert solve_in_clusters(instance, "ospa", clusters=2).association.tolist() == [0, 2]
    in_order = instance.replace(macro_position=None)
    assert solve_in_clusters(in_order, "ospa", clusters=2).association.tolist() == [0, 0]


def test_nobody_in_coverage():
    assert solve_in_clusters(Instance.from_rates([[0]], [[0]], [0]), clusters=1).association.tolist() == [-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clusters": 0}, "clusters must be a whole number"),
        ({"clusters": [0, 1]}, "clusters must have shape"),
        ({"clusters": [0, 1, -1]}, r"clusters\[2\] is -1"),
        ({"clusters": 1, "start": [-1] * 24}, "start does not apply"),
        ({"clusters": 1, "method": lambda part: solve(part, "ospa"), "objective": "wsr"}, "solved 'pf'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_in_clusters(scenario("small").sample(0), **arguments)
