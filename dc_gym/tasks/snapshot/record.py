"""The record of an answered instance, for reports."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from dc_gym.allocation import Allocation
from dc_gym.instance import Instance


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answered(Allocation):
    """A checked answer. One that brought its own shares has prices of NaN.

    Attributes:
        utility: The value or, under PF, the geometric mean rate over the users in coverage.
        served: (users,), whether each has a positive rate that, under WSR, meets its minimum.
        missed_minimums: Under WSR, how many associated users get less than their minimum.
        evaluations: How many moves' gains the method says that it computed.
        bound: A bound on the value that a built-in method proved.
    """

    utility: float
    served: np.ndarray
    missed_minimums: int
    evaluations: int | None
    bound: float | None

    @property
    def user_rates(self) -> np.ndarray:
        return self.rate * self.served

    def measures(self) -> dict[str, float]:
        return {"two_legs": float(((self.macro_share > 0) & (self.pico_share > 0)).sum())}


def facts(instance: Instance) -> dict[str, Any]:
    has_costs = bool(np.any(instance.tuple_cost > 0))
    return {"users": instance.n_users, "covered": int(instance.covered.sum()), "has_costs": has_costs}


def details(_: Instance, answer: Answered) -> dict[str, Any]:
    return {
        "value": answer.value,
        "bound": answer.bound,
        "served": int(answer.served.sum()),
        "missed_minimums": answer.missed_minimums,
        "evaluations": answer.evaluations,
        "association": answer.association.tolist(),
    }


def rows(instance: Instance, answer: Answered) -> Iterator[dict[str, Any]]:
    """Each user's part of the answer."""
    users, covered = instance.user_names or range(instance.n_users), instance.covered
    for user, pico in enumerate(answer.association):
        if answer.rate[user] == 0:
            status = "not served" if covered[user] else "out of coverage"
        else:
            status = "served" if answer.served[user] else "below minimum"
        yield {
            "user": users[user],
            "status": status,
            **named_cells(instance, pico),
            "macro_share": float(answer.macro_share[user]),
            "pico_share": float(answer.pico_share[user]),
            "rate_mbps": float(answer.rate[user]),
        }


def places(instance: Instance) -> np.ndarray:
    """Without positions, a user is known by its best rate."""
    return instance.tuple_macro_rate.max(axis=1) if instance.user_position is None else instance.user_position


def named_cells(instance: Instance, pico: int) -> dict[str, Any]:
    """A tuple's cells under the instance's names, or its numbers where it has none."""
    picos = instance.pico_names or range(instance.n_picos)
    macros = instance.macro_names or range(instance.n_macros)
    return {
        "macro": macros[instance.parent[pico]] if pico >= 0 else None,
        "pico": picos[pico] if 0 <= pico < instance.n_picos - instance.n_placeholders else None,
    }
