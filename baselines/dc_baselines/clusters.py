"""Coordination clusters, as in the paper: groups of macros that each solve for their own users alone."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dc_baselines.adapters import as_solver
from dc_baselines.methods.single import strongest_cells
from dc_baselines.solution import Solution
from dc_gym.errors import InputError
from dc_gym.instance import Instance, check_instance
from dc_gym.support.arrays import as_indices
from dc_gym.support.checks import check_integer


def solve_in_clusters(
    instance: Instance,
    method: str | Callable[[Instance], Solution | ArrayLike] = "gels",
    objective: str | None = None,
    *,
    clusters: int | ArrayLike,
    **options: Any,
) -> Solution:
    """Give each user to the cluster of its strongest cell, solve each cluster alone, and join the answers.

    A cluster is some macros with their picos. Its users keep only their tuples within it, at unchanged rates.

    Args:
        method: A method of `solve`, or a function from an instance to a `Solution` or an association.
        objective: By default the method's own, and "wsr" for a function that returns an association.
        clusters: Each macro's cluster, numbered from 0; or the number of macros in a cluster. Then the first
            macro left takes the nearest ones left, or the next ones if the instance has no positions. On the
            hexagonal grid, 3 makes each site a cluster.
        options: For the method, in every cluster: a budget is each cluster's own.

    Returns:
        The joined answer, with the sums of the clusters' times and evaluations, and no bound.

    Example:
        >>> import dc_gym
        >>> from dc_baselines import solve, solve_in_clusters
        >>> instance = dc_gym.scenario("small").sample(0)
        >>> solve_in_clusters(instance, "gels", clusters=3).value == solve(instance, "gels").value
        True
    """
    check_instance(instance)
    if "start" in options:
        raise InputError("start does not apply to clusters, because it may hold tuples that cross them")
    if options.get("utility") is not None:
        raise InputError("utility does not apply to clusters, because it scores the whole network")
    of_macro = _group_macros(instance, clusters)
    of_cell = np.concatenate([of_macro, of_macro[instance.parent], [-1]])
    of_user = of_cell[strongest_cells(instance, "wsr", bias=1.0)]

    association, shares = np.full(instance.n_users, -1), np.zeros((2, instance.n_users))
    solver, parts = as_solver(method, options), []
    for cluster in np.unique(of_user[of_user >= 0]):
        users, macros = np.flatnonzero(of_user == cluster), np.flatnonzero(of_macro == cluster)
        picos = np.flatnonzero(of_macro[instance.parent] == cluster)
        alone, began = _restrict(instance, users, picos, macros), time.perf_counter()
        part = solver(alone, objective)
        if objective not in (None, part.objective):
            raise InputError(f"objective is {objective!r}, but the method solved {part.objective!r}")
        parts.append(dataclasses.replace(part, seconds=part.seconds or time.perf_counter() - began))
        association[users] = np.append(picos, -1)[part.association]
        shares[:, users] = part.macro_share, part.pico_share
    if not parts:  # No user is in coverage.
        return solver(instance, objective)
    if parts[0].single_connectivity:
        joined = Solution.from_shares(instance, association, shares[0], shares[1], parts[0].objective)
    else:
        joined = Solution.from_association(instance, association, parts[0].objective)
    seconds, evaluations = sum(part.seconds for part in parts), sum(part.evaluations for part in parts)
    return dataclasses.replace(joined, seconds=seconds, evaluations=evaluations)


def _group_macros(instance: Instance, clusters: Any) -> np.ndarray:
    """Each macro's cluster."""
    macros = instance.n_macros
    if isinstance(clusters, list | tuple | range | np.ndarray):
        return as_indices("clusters", clusters, (macros,), 0, macros, "clusters")
    size = check_integer("clusters", clusters, least=1)
    position = np.zeros((macros, 2)) if instance.macro_position is None else instance.macro_position
    of_macro = np.full(macros, -1)
    for cluster in range(-(-macros // size)):
        left = np.flatnonzero(of_macro < 0)
        metres = np.linalg.norm(position[left] - position[left[0]], axis=1)
        of_macro[left[np.argsort(metres, kind="stable")[:size]]] = cluster
    return of_macro


def _restrict(instance: Instance, users: np.ndarray, picos: np.ndarray, macros: np.ndarray) -> Instance:
    """The instance of these users and cells alone, numbered from 0 in the same order, without labels."""
    renumbered = np.full(instance.n_picos + 1, -1)
    renumbered[picos] = np.arange(len(picos))
    tuple_pico = renumbered[instance.tuple_pico[users]]
    is_kept = tuple_pico >= 0
    kept_first = np.argsort(~is_kept, axis=1, kind="stable")[:, : is_kept.sum(axis=1).max()]
    amounts = instance.tuple_macro_rate, instance.tuple_pico_rate, instance.tuple_cost
    tables = tuple_pico, *(table[users] * is_kept for table in amounts)
    tuple_pico, macro_rate, pico_rate, cost = (
        np.take_along_axis(each, kept_first, axis=1) for each in tables
    )
    return Instance(
        tuple_pico,
        macro_rate,
        pico_rate,
        np.searchsorted(macros, instance.parent[picos]),
        instance.weight[users],
        instance.min_rate[users],
        instance.max_rate[users],
        n_macros=len(macros),
        n_placeholders=int((picos >= instance.n_picos - instance.n_placeholders).sum()),
        tuple_cost=cost,
    )
