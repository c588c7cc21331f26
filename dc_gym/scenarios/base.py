"""What every source of instances offers."""

from typing import NamedTuple, Protocol, runtime_checkable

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
    def capacity(self) -> Capacity: ...

    def sample(self, seed: int, split: str = "train") -> Instance: ...
