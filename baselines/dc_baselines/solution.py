"""An answer to an instance, and the two ways in which one is scored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.allocation import allocate
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.objectives import meets_minimum


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """An association with its shares and utility, and what it cost to find.

    Attributes:
        objective: "wsr" or "pf".
        association: (users,) each user's pico, or -1.
        value: the weighted sum rate, or under PF the sum of log rates, less the tuples' costs. From a
            search for a utility of your own, that utility.
        rate, macro_share, pico_share: (users,) rates in Mbit/s, and shares of the cells' time.
        missed_minimums: how many associated users get less than their minimum rate. Under WSR only a
            single-connectivity method can miss one; PF ignores the minimums.
        single_connectivity: whether the shares are the method's own, as when each user has one cell.
            Otherwise they are the allocator's, and the answer replays in the environment.
        seconds: wall-clock time, without compilation.
        evaluations: how many moves' gains were computed. `anneal` and `tabu` count every move that they draw,
            also one that prices rule out. Passing a timed search's count back repeats it, unless time ended
            within one move at a macro of hundreds of users.
        bound: a proven upper bound on the optimum, if the method gives one.

    Example:
        >>> import dc_gym
        >>> from dc_baselines import Solution
        >>> instance = dc_gym.Instance.from_rates([[10], [20]], [[30], [5]], parent=[0])
        >>> Solution.from_association(instance, [0, -1])
        <Solution: WSR value 40, 1 of 2 users associated>
    """

    objective: str
    association: np.ndarray
    value: float
    rate: np.ndarray
    macro_share: np.ndarray
    pico_share: np.ndarray
    missed_minimums: int = 0
    single_connectivity: bool = False
    seconds: float = 0.0
    evaluations: int = 0
    bound: float | None = None

    def __repr__(self) -> str:
        bound = "" if self.bound is None else f" under a bound of {self.bound:.6g}"
        users = f"{np.greater_equal(self.association, 0).sum()} of {len(self.association)} users associated"
        return f"<Solution: {self.objective.upper()} value {self.value:.6g}{bound}, {users}>"

    @classmethod
    def from_association(
        cls,
        instance: Instance,
        association: ArrayLike,
        objective: str = "wsr",
        *,
        seconds: float = 0.0,
        evaluations: int = 0,
        bound: float | None = None,
    ) -> Solution:
        """Check an association and score it with the exact allocator.

        PF refuses one that leaves out a user in coverage, since that could raise the sum.
        """
        allocation = allocate(instance, association, objective=objective)
        picos = np.array(association, dtype=np.int64)
        if objective == "pf":
            _require_complete(instance, picos)
        return cls(
            objective,
            picos,
            float(allocation.value),
            allocation.rate,
            allocation.macro_share,
            allocation.pico_share,
            missed_minimums=int(((picos >= 0) & ~meets_minimum(allocation.rate, instance.min_rate)).sum()),
            seconds=seconds,
            evaluations=int(evaluations),
            bound=bound,
        )

    @classmethod
    def from_shares(
        cls,
        instance: Instance,
        association: np.ndarray,
        macro_share: np.ndarray,
        pico_share: np.ndarray,
        objective: str = "wsr",
    ) -> Solution:
        """Score an answer that sets its own shares of the cells' time, on one leg of each tuple or on both.

        Under WSR a rate is capped at the user's maximum, and counts as 0 below its minimum. The tuples' costs
        are taken off, but a user below its minimum earns no negative one. `compare` checks that no cell gives
        out more time than it has; this does not.

        Example:
            >>> import dc_gym
            >>> import numpy as np
            >>> from dc_baselines import Solution
            >>> instance = dc_gym.Instance.from_rates([[10], [20]], [[30], [5]], parent=[0])
            >>> halves = np.array([0.5, 0.5])
            >>> Solution.from_shares(instance, np.array([0, 0]), halves, halves).rate.tolist()
            [20.0, 12.5]
        """
        served = association >= 0
        held = (instance.tuple_pico == association[:, None]) & served[:, None]
        rate = (instance.tuple_macro_rate * held).sum(axis=1) * macro_share
        rate += (instance.tuple_pico_rate * held).sum(axis=1) * pico_share
        if objective == "pf":
            _require_complete(instance, association)
        else:
            rate = np.minimum(rate, instance.max_rate)
        missed = served & ~meets_minimum(rate, instance.min_rate)
        cost = (instance.tuple_cost * held).sum(axis=1)
        if objective == "wsr":
            cost[missed] = np.maximum(cost[missed], 0)
        return cls(
            objective,
            association,
            utility_of_rates(instance, served, rate, objective) - float(cost.sum()),
            rate,
            macro_share,
            pico_share,
            missed_minimums=int(missed.sum()),
            single_connectivity=True,
        )


def utility_of_rates(instance: Instance, served: np.ndarray, rate: np.ndarray, objective: str) -> float:
    """The utility of rates that heed no limit. Under WSR each is capped, and scores 0 below its minimum."""
    if objective == "pf":
        return float(np.log(rate[served]).sum())
    counted = served & meets_minimum(rate, instance.min_rate)
    return float((instance.weight * np.minimum(rate, instance.max_rate))[counted].sum())


def _require_complete(instance: Instance, association: np.ndarray) -> None:
    left_out = np.flatnonzero((association < 0) & instance.covered)
    if left_out.size:
        raise InputError(
            f"association[{left_out[0]}] is -1, but a PF answer must associate every user in coverage"
        )
