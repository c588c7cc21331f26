"""Scenarios made of what already exists: lists of cases, populations of users, and mixes of scenarios."""

import hashlib
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any, Generic, TypeVar

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.random import below
from dc_gym.errors import InputError
from dc_gym.instance import Instance
from dc_gym.scenarios.base import Capacity, Scenario, largest
from dc_gym.scenarios.seen import Part, parts_of
from dc_gym.seeds import ROWS, SHUFFLING, SPLITS, check_seed, stream_of
from dc_gym.support.checks import check_integer, check_number

DEFAULT_SHARES = (0.5, 0.25, 0.25)

Member = TypeVar("Member")


def is_held_out(scenario: Any) -> bool:
    """False if all the splits of a scenario, or of the one that it wraps, have the same networks."""
    return getattr(_unwrapped(scenario), "held_out", True)


def _unwrapped(scenario: Any) -> Any:
    return _unwrapped(scenario.inner) if hasattr(scenario, "inner") else scenario


def split_ends(split_shares: Any, count: int) -> list[int]:
    """Where each split's part of `count` things ends."""
    if not isinstance(split_shares, list | tuple) or len(split_shares) != len(SPLITS):
        raise InputError(f"split_shares must be three numbers, for {', '.join(SPLITS)}, not {split_shares!r}")
    shares = np.array([check_number("split_shares", share, 0, 10**9) for share in split_shares])
    if shares.sum() == 0:
        raise InputError("split_shares must not all be 0")
    return np.rint(shares.cumsum() / shares.sum() * count).astype(int).tolist()


class Listed(Generic[Member]):
    """Given cases of one task, which consecutive seeds take in turn. One list serves every split."""

    def __init__(
        self,
        given: Sequence[Member] | Mapping[str, Sequence[Member]],
        size_of: Callable[[Any], Any] = operator.attrgetter("capacity"),
    ) -> None:
        """A mapping gives each split its own list."""
        self.held_out = isinstance(given, Mapping)
        self.of_split: Mapping[str, Sequence[Member]] = (
            given if isinstance(given, Mapping) else dict.fromkeys(SPLITS, given)
        )
        cases: list[Any] = [one for many in self.of_split.values() for one in many]
        self.task, self.capacity = cases[0].task, largest(map(size_of, cases))

    def sample(self, seed: int, split: str = "train") -> Member:
        seed, _ = check_seed(seed, split)
        return self.of_split[split][seed % len(self.of_split[split])]

    def parts(self, split: str) -> list[Part]:
        cases: Sequence[Any] = self.of_split[split]
        return [Part(one.digest()[:16]) for one in cases]

    def digest(self) -> str:
        lists: Iterable[Any] = (self.of_split[split] for split in (SPLITS if self.held_out else ["test"]))
        text = ";".join(",".join(one.digest() for one in many) for many in lists)
        return hashlib.sha256(text.encode()).hexdigest()


class Instances(Listed[Instance]):
    def __init__(self, instances: Sequence[Instance] | Mapping[str, Sequence[Instance]]) -> None:
        super().__init__(instances, Capacity.of)
        self._original: Instances | None = None

    def parts(self, split: str) -> list[Part]:
        return super().parts(split) if self._original is None else self._original.parts(split)

    def __len__(self) -> int:
        return len(self.of_split["test"])

    def __iter__(self) -> Iterator[Instance]:
        return iter(self.of_split["test"])

    def map(self, change: Callable[[Instance], Instance]) -> "Instances":
        if self.held_out:
            changed = Instances({split: list(map(change, many)) for split, many in self.of_split.items()})
        else:
            changed = Instances(list(map(change, self)))
        changed._original = self
        return changed


class Population:
    """Some of one instance's users for each seed. Each split draws from rows that no other split has."""

    def __init__(self, instance: Instance, users: Any, split_shares: Any = DEFAULT_SHARES) -> None:
        # A log's neighbouring rows are nearly one user, so each split takes an unbroken stretch of them.
        # Other files are often sorted by place, so their rows are shuffled, the same way always.
        order = np.arange(instance.n_users)
        if not instance.in_time_order:
            order = _choose(stream_of(0, 0, SHUFFLING), order, instance.n_users)
        self._rows = np.split(order, split_ends(split_shares, len(order))[:-1])
        self._instance, self._users = instance, check_integer("users", users, least=1)
        self.capacity = Capacity.of(instance)._replace(users=self._users)
        for split in np.flatnonzero(split_shares).tolist():
            self._check_rows(split)

    def parts(self, split: str) -> list[Part]:
        ends = np.cumsum([0, *map(len, self._rows)]) / self._instance.n_users
        return [Part(self._instance.digest()[:16], *ends[SPLITS.index(split) :][:2].tolist())]

    def _check_rows(self, split: int) -> None:
        if self._users > len(self._rows[split]):
            raise InputError(
                f"users={self._users} is more than the {len(self._rows[split])} of the instance's "
                f"{self._instance.n_users} users that belong to the {SPLITS[split]} split. "
                "Take fewer users, or give other split_shares"
            )

    def sample(self, seed: int, split: str = "train") -> Instance:
        seed, number = check_seed(seed, split)
        self._check_rows(number)
        rows = _choose(stream_of(seed, number, ROWS), self._rows[number], self._users)
        return self._instance.take_users(np.sort(rows))


class Mix:
    """Several scenarios, which consecutive seeds take in turn."""

    def __init__(self, members: Sequence[Scenario]) -> None:
        self._members = members
        self.capacity = largest(member.capacity for member in members)
        self.held_out = all(map(is_held_out, members))

    def parts(self, split: str) -> list[Part]:
        return [part for member in self._members for part in parts_of(member, split)]

    def sample(self, seed: int, split: str = "train") -> Instance:
        seed, _ = check_seed(seed, split)
        turn, index = divmod(seed, len(self._members))
        member = self._members[index]
        # Lists must see consecutive seeds. Drops must not, or `mixed` and `overload` would share their users.
        is_list = isinstance(_unwrapped(member), Sized | Mix) or not is_held_out(member)
        return member.sample(turn if is_list else seed, split)


@kernel
def _choose(stream: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """`count` of `rows`, by the first steps of a Fisher–Yates shuffle."""
    rows = rows.copy()
    for index in range(count):
        other = index + below(stream, len(rows) - index)
        rows[index], rows[other] = rows[other], rows[index]
    return rows[:count]
