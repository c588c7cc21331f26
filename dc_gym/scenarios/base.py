"""What every source of instances offers."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol, runtime_checkable

from dc_gym.instance import Instance


class Capacity(NamedTuple):
    """The most users, slots, picos (placeholders included) and macros of a scenario's instances."""

    users: int
    slots: int
    picos: int
    macros: int

    @classmethod
    def of(cls, instance: Instance) -> "Capacity":
        """The size of one instance."""
        return cls(instance.n_users, instance.n_slots, instance.n_picos, instance.n_macros)


@runtime_checkable
class Scenario(Protocol):
    """A source of instances. No seed of one split gives an instance of another."""

    @property
    def capacity(self) -> Capacity:
        """The size that no instance exceeds. An environment's spaces are made from it."""

    def sample(self, seed: int, split: str = "train") -> Instance:
        """The instance of a seed from 0 to 2⁶² in "train", "validation" or "test": always the same."""


def largest(sizes: Iterable[Any]) -> Any:
    """The least size that holds each of these, which are named tuples of one kind."""
    first, *others = sizes
    return first._make(map(max, zip(first, *others, strict=True)))
