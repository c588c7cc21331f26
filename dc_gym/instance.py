"""One network: its users, its cells, and the (user, pico) tuples that an association may hold."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dc_gym.errors import InputError, prefixed
from dc_gym.radio.tiers import check_tiers
from dc_gym.radio.tuples import MAX_TUPLES, build_tuples, check_size
from dc_gym.support import storage
from dc_gym.support.arrays import (
    LARGEST,
    as_indices,
    as_numbers,
    as_rates,
    one_each,
    require,
    require_amounts,
    zero_the_negligible,
)
from dc_gym.support.checks import check_flag, check_integer, check_names, take

FORMAT_VERSION = 3
"""Version 2 adds `tuple_cost`, and version 3 `accepted` and `in_time_order`."""

_TERMS = ("weight", "min_rate", "max_rate")
_NAMES = ("user_names", "pico_names", "macro_names")
_GEOMETRY = ("user_position", "pico_position", "macro_position", "macro_azimuth")
_ORIGIN = ("accepted", "in_time_order")
_LABELS = (*_NAMES, *_GEOMETRY, *_ORIGIN)
_RATES = ("tuple_macro_rate", "tuple_pico_rate")
_TABLES = ("tuple_pico", *_RATES)
_REQUIRED = (*_TABLES, "parent", *_TERMS)
_ARRAYS = (*_REQUIRED, *_GEOMETRY, "tuple_cost")
_BY_USER = (*_TABLES, "tuple_cost", *_TERMS, "user_position")
_REPLACEABLE = (*_TERMS, *_RATES, "tuple_cost", *_LABELS)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """An immutable network. Make one with `from_rates`, `from_power` or `load`, or draw it from a scenario.

    The constructor takes the attributes below. It checks and copies them, and sorts each user's slots. A rate
    or a weight below 1e-30 counts as 0.

    Attributes:
        tuple_pico: (users, slots). Each user's picos, highest total rate first, then -1 in each empty slot.
        tuple_macro_rate: (users, slots). The user's peak rate from that pico's macro, in Mbit/s.
        tuple_pico_rate: (users, slots). The user's peak rate from that pico.
        parent: (picos,). Each pico's macro. Every macro has a pico.
        weight, min_rate, max_rate: (users,). The terms of WSR; PF ignores them.
        n_macros: The number of macros.
        n_placeholders: How many of the last picos have no rate, and only stand for service by their macro.
        user_names, pico_names, macro_names: Optional. A placeholder's name is empty.
        user_position, pico_position, macro_position: Optional, (count, 2), in metres east and north.
        macro_azimuth: Optional, (macros,), in degrees clockwise from north; NaN if omnidirectional.
        tuple_cost: (users, slots). The utility lost while a tuple is held, of either sign; 0 by default.
        accepted: The names of the doubts that an import went on despite. Reports show them.
        in_time_order: Whether the users are the instants of a log, in order. A population then gives each
            split an unbroken stretch of them, because neighbours in time are nearly the same user.

    Example:
        >>> instance = Instance.from_rates([[10], [20]], [[30, 0], [5, 8]], parent=[0, 0], min_rate=2)
        >>> instance.tuple_pico.tolist()
        [[0, 1], [1, 0]]
    """

    task: ClassVar[str] = "snapshot"

    tuple_pico: np.ndarray
    tuple_macro_rate: np.ndarray
    tuple_pico_rate: np.ndarray
    parent: np.ndarray
    weight: np.ndarray
    min_rate: np.ndarray
    max_rate: np.ndarray
    n_macros: int
    n_placeholders: int = 0
    user_names: tuple[str, ...] | None = None
    pico_names: tuple[str, ...] | None = None
    macro_names: tuple[str, ...] | None = None
    user_position: np.ndarray | None = None
    pico_position: np.ndarray | None = None
    macro_position: np.ndarray | None = None
    macro_azimuth: np.ndarray | None = None
    tuple_cost: np.ndarray = None  # type: ignore[assignment]
    accepted: tuple[str, ...] = ()
    in_time_order: bool = False

    def __post_init__(self) -> None:
        self.__setstate__(_checked(vars(self)))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        if self.tuple_cost is None:
            self.__dict__["tuple_cost"] = np.zeros(self.tuple_pico.shape)
        for name in _ARRAYS:
            if (array := getattr(self, name)) is not None:
                array.setflags(False)

    @property
    def n_users(self) -> int:
        """The number of users, in coverage or not."""
        return self.tuple_pico.shape[0]

    @property
    def n_slots(self) -> int:
        """The most tuples that a user can have."""
        return self.tuple_pico.shape[1]

    @property
    def n_picos(self) -> int:
        """The number of picos, placeholders included."""
        return len(self.parent)

    @property
    def covered(self) -> np.ndarray:
        """(users,): whether each user has a tuple. The others are out of coverage and never associated."""
        return self.tuple_pico[:, 0] >= 0

    @classmethod
    def from_rates(
        cls,
        macro_rate: Any,
        pico_rate: Any,
        parent: ArrayLike,
        weight: ArrayLike | None = None,
        min_rate: ArrayLike | None = None,
        max_rate: ArrayLike | None = None,
        candidates: int | None = None,
        *,
        cost: ArrayLike | None = None,
        **labels: Any,
    ) -> Instance:
        """Build an instance from peak rates. A macro without a pico gets a placeholder.

        Args:
            macro_rate: (users, macros), in Mbit/s; dense or `scipy.sparse`.
            pico_rate: (users, picos).
            parent: (picos,), each pico's macro.
            weight, min_rate, max_rate: Scalars or (users,); by default 1, 0 and infinity.
            candidates: None keeps every tuple; n ≥ 2 keeps n for each user, among them its strongest pico and
                the strongest pico of its strongest macro.
            cost: (users, picos), the utility lost while a user holds that pico. A placeholder costs nothing,
                and pruning ignores costs.
            labels: Any of the names, positions and azimuths that the class lists, for the real cells only;
                `accepted` and `in_time_order`.
        """
        macro_rate, pico_rate = as_rates("macro_rate", macro_rate), as_rates("pico_rate", pico_rate)
        (users, macros), picos = macro_rate.shape, pico_rate.shape[1]
        if users == 0 or macros == 0:
            raise InputError(
                f"macro_rate must have at least one user and one macro, not shape {(users, macros)}"
            )
        if pico_rate.shape[0] != users:
            raise InputError(f"pico_rate has {pico_rate.shape[0]} rows (users), but macro_rate has {users}")
        if candidates is not None:
            candidates = check_integer("candidates", candidates, least=2)
        parent = as_indices("parent", parent, (picos,), 0, macros, "macros")
        terms = _check_terms(users, weight, min_rate, max_rate)
        labels = _check_labels(labels, users, picos, macros)

        childless = np.setdiff1d(np.arange(macros), parent)
        parent = np.concatenate([parent, childless])
        if "pico_names" in labels:
            labels["pico_names"] += ("",) * len(childless)
        if "pico_position" in labels:
            at_macro = labels.get("macro_position", np.full((macros, 2), np.nan))[childless]
            labels["pico_position"] = np.concatenate([labels["pico_position"], at_macro])
        tables = dict(zip(_TABLES, build_tuples(macro_rate, pico_rate, parent, candidates), strict=True))
        if cost is not None:
            by_pico = np.pad(_check_cost("cost", cost, (users, picos)), ((0, 0), (0, len(childless) + 1)))
            tables["tuple_cost"] = np.take_along_axis(by_pico, tables["tuple_pico"], axis=1)
        cells = {"parent": parent, "n_macros": macros, "n_placeholders": len(childless)}
        return trusted_instance(**tables, **cells, **terms, **labels)

    @classmethod
    def from_power(
        cls,
        power_dbm: Any,
        tier: Sequence[str],
        *,
        parent: ArrayLike | None = None,
        band: str | Sequence[Any] = "out",
        cell_names: Sequence[str] | None = None,
        cell_position: ArrayLike | None = None,
        **keywords: Any,
    ) -> Instance:
        """Turn powers into SINRs, and those into peak rates. Each tier is numbered in column order.

        Args:
            power_dbm: (users, cells), over the whole band; NaN or -inf where unheard. A `scipy.sparse` matrix
                stores only what is heard.
            tier: "macro" or "pico" for each cell.
            parent: (cells,), the column of each pico's macro. None, or -1 for one cell, takes the macro that
                is strongest where the pico is heard.
            band: "out" gives each tier its own band, "in" puts all cells on one; or a label for each cell.
                Cells interfere only within a band.
            cell_position: (cells, 2), in metres east and north. Only pictures use it.
            keywords: `weight`, `min_rate`, `max_rate`, `candidates`, `cost`, `user_names`, `user_position`,
                `accepted` and `in_time_order`, as for `from_rates`. And the receiver's `bandwidth_mhz` (10),
                `macro_bandwidth_mhz` and `pico_bandwidth_mhz` (the same), `macro_beam_gain_db` and
                `pico_beam_gain_db` (0, on the wanted signal alone), `noise_dbm_per_hz` (-174),
                `noise_figure_db` (9), `activity` (1) and `rate` ("shannon"; "truncated", with
                `truncated_factor`, `truncated_max_efficiency` and `truncated_least_sinr_db`; or a function).

        Example:
            >>> Instance.from_power([[-70, -60], [-80, -90]], ["macro", "pico"], bandwidth_mhz=20)
            <Instance of 2 users, 1 picos and 1 macros>
        """
        from dc_gym.radio import power  # SciPy is slow to import, and drawn scenarios never need it.

        of_users = (*_TERMS, *_ORIGIN, "candidates", "cost", "user_names", "user_position")
        given = take(keywords, of_users)
        radio, heard = power.receiver(keywords), power.as_milliwatts(power_dbm)
        is_macro = check_tiers(tier, heard.shape[1])
        rate = power.link_rates(heard, power.band_numbers(band, is_macro), radio, is_macro)
        parent = power.choose_parents(heard, is_macro, parent)
        return cls.from_rates(**power.by_tier(rate, is_macro, parent, cell_names, cell_position), **given)

    def replace(self, **changes: Any) -> Instance:
        """A checked copy with other weights, rate limits, names, positions, rates or costs.

        `tuple_macro_rate`, `tuple_pico_rate` and `tuple_cost` are given in this instance's slots. The copy
        sorts its slots again, and drops a tuple that is left with no rate. Positions only move the picture.

        Example:
            >>> instance = Instance.from_rates([[10]], [[30, 20]], parent=[0, 0])
            >>> instance.replace(tuple_pico_rate=[[5, 20]], weight=2).tuple_pico.tolist()
            [[1, 0]]
        """
        check_names("argument", changes, _REPLACEABLE)
        if any(name.startswith("tuple_") for name in changes):
            return dataclasses.replace(self, **changes)
        terms = _check_terms(self.n_users, *(changes.pop(name, getattr(self, name)) for name in _TERMS))
        labels = _check_labels(changes, self.n_users, self.n_picos, self.n_macros)
        return trusted_instance(**vars(self) | changes | terms | labels)

    def take_users(self, users: ArrayLike) -> Instance:
        """The same cells with only some users: their numbers, in the order wanted, or a boolean mask."""
        try:
            numbers = np.arange(self.n_users)[np.asarray(users)] if np.size(users) else np.arange(0)
        except IndexError as error:
            raise InputError(f"users must number or mask some of {self.n_users} users: {error}") from None
        if numbers.ndim != 1 or numbers.size == 0:
            raise InputError(f"users must be a list that picks at least one user, not {users!r}")
        check_size(len(numbers), self.n_slots)
        rows = {name: array[numbers] for name in _BY_USER if (array := getattr(self, name)) is not None}
        if self.user_names is not None:
            rows["user_names"] = tuple(self.user_names[user] for user in numbers.tolist())
        keeps_order = self.in_time_order and bool((np.diff(numbers) >= 0).all())
        return trusted_instance(**vars(self) | rows | {"in_time_order": keeps_order})

    def save(self, path: storage.PathLike, *, overwrite: bool = False) -> None:
        """Write the instance to an `.npz` file."""
        storage.write_arrays(path, "instance", FORMAT_VERSION, *self.to_arrays(), overwrite=overwrite)

    @classmethod
    def load(cls, path: storage.PathLike) -> Instance:
        """Read and check what `save` wrote."""
        arrays, header = storage.read_arrays(path, "instance", FORMAT_VERSION)
        with prefixed(f"{path} is damaged"):
            return cls.from_arrays(arrays, header)

    def to_arrays(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The instance as plain arrays and a JSON header, for files that hold instances."""
        arrays = {name: array for name in _ARRAYS if (array := getattr(self, name)) is not None}
        if not self.tuple_cost.any():
            del arrays["tuple_cost"]
        names = {name: list(texts) for name in _NAMES if (texts := getattr(self, name)) is not None}
        counts = {"n_macros": int(self.n_macros), "n_placeholders": int(self.n_placeholders)}
        origin = {name: value for name in _ORIGIN if (value := getattr(self, name))}
        return arrays, counts | names | origin

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], header: dict[str, Any]) -> Instance:
        """The inverse of `to_arrays`."""
        for name in _REQUIRED:
            if name not in arrays:
                raise InputError(f"{name} is missing")
        given: dict[str, Any] = {name: arrays.get(name) for name in _ARRAYS}
        given |= {name: header.get(name) for name in ("n_macros", "n_placeholders", *_NAMES, *_ORIGIN)}
        instance = cls(**given)
        # The constructor would mend these two, but in a file they are damage.
        pico, macro_rate, pico_rate = (as_numbers(name, arrays[name]) for name in _TABLES)
        total = macro_rate + pico_rate
        require("tuple_pico", pico, (pico >= 0) == (total > 0), "only empty slots have no rate")
        require("tuple_pico", pico, np.diff(total, prepend=np.inf) <= 0, "slots must fall in total rate")
        return instance

    def digest(self) -> str:
        """A hash of everything in the instance."""
        arrays, header = self.to_arrays()
        shapes = {name: array.shape for name, array in arrays.items()}
        content = hashlib.sha256(json.dumps([header, shapes]).encode())
        for array in arrays.values():
            content.update(array.tobytes())
        return content.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())

    def __repr__(self) -> str:
        return f"<Instance of {self.n_users} users, {self.n_picos} picos and {self.n_macros} macros>"


def trusted_instance(**fields: Any) -> Instance:
    """An instance that takes over arrays of our own making, unchecked: contiguous int64 or float64."""
    instance = object.__new__(Instance)
    instance.__setstate__(fields)
    return instance


def check_instance(instance: object) -> None:
    """Refuse anything else where an instance is due. A scenario or its name is the usual mistake."""
    if not isinstance(instance, Instance):
        raise InputError(
            f"instance must be an Instance, not {type(instance).__name__}. "
            "To draw one from a scenario: dc_gym.scenario(name).sample(seed)"
        )


def check_accepted(names: Any) -> tuple[str, ...]:
    """The names of accepted doubts, sorted, and each once."""
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"accepted must be a list of names, not {names!r}")
    return tuple(sorted(set(names)))


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    """The constructor's arguments as the class holds them. Kernels check no index, so this trusts nothing."""
    shape, picos = as_numbers("tuple_pico", given["tuple_pico"]).shape, np.size(given["parent"])
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"tuple_pico must have shape (users, slots), not {shape}")
    check_size(*shape)
    macros = check_integer("n_macros", given["n_macros"], 1, min(picos, MAX_TUPLES))
    placeholders = check_integer("n_placeholders", given["n_placeholders"], 0, picos)
    parent = as_indices("parent", given["parent"], (picos,), 0, macros, "macros")
    if len(np.unique(parent)) < macros:
        raise InputError("parent leaves a macro without a pico")
    return (
        {"parent": parent, "n_macros": macros, "n_placeholders": placeholders}
        | _check_tables(given, shape, picos)
        | _check_terms(shape[0], *(given[name] for name in _TERMS))
        | _check_labels({name: given[name] for name in _LABELS}, shape[0], picos, macros)
    )


def _check_terms(users: int, weight: Any, min_rate: Any, max_rate: Any) -> dict[str, np.ndarray]:
    weight = one_each("weight", weight, users, 1.0)
    min_rate = one_each("min_rate", min_rate, users, 0.0)
    max_rate = one_each("max_rate", max_rate, users, np.inf)
    require_amounts("weight", weight)
    require_amounts("min_rate", min_rate)
    require("max_rate", max_rate, max_rate >= 0, "it must be a number of at least 0, or infinity")
    require("min_rate", min_rate, min_rate <= max_rate, "it must not be above that user's max_rate")
    return dict(zip(_TERMS, map(zero_the_negligible, (weight, min_rate, max_rate)), strict=True))


def _check_cost(argument: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    cost = as_numbers(argument, value, shape)
    require(argument, cost, np.abs(cost) <= LARGEST, f"it must be a number from -{LARGEST:g} to {LARGEST:g}")
    return cost + 0.0  # So that -0.0 does not change the digest.


def _check_labels(labels: dict[str, Any], users: int, picos: int, macros: int) -> dict[str, Any]:
    """The labels as the class holds them, without the names and positions that are None."""
    counts = {"user": users, "pico": picos, "macro": macros}
    checked: dict[str, Any] = {}
    check_names("argument", labels, _TERMS + _LABELS)
    for name, value in labels.items():
        count = counts.get(name.partition("_")[0], 0)
        if name == "accepted":
            checked[name] = check_accepted(() if value is None else value)
        elif name == "in_time_order":
            checked[name] = value is not None and check_flag(name, value)
        elif value is None:
            continue
        elif name in _GEOMETRY:
            array = as_numbers(name, value, (count,) if name == "macro_azimuth" else (count, 2))
            require(name, array, ~np.isinf(array), "it must be finite, or NaN if unknown")
            checked[name] = array
        elif isinstance(value, list | tuple | np.ndarray) and len(value) == count:
            checked[name] = tuple(str(text) for text in value)
        else:
            raise InputError(f"{name} must be a list of {count} names")
    return checked


def _check_tables(given: dict[str, Any], shape: tuple[int, ...], picos: int) -> dict[str, np.ndarray]:
    """The (users, slots) arrays, sorted. Slots that are already in order keep it, ties too."""
    pico = as_indices("tuple_pico", given["tuple_pico"], shape, -1, picos, "picos")
    in_order = np.sort(pico)
    repeats = (np.diff(in_order) == 0) & (in_order[:, 1:] >= 0)
    if repeats.any():
        raise InputError(f"tuple_pico[{np.argmax(repeats.any(axis=1))}] holds a pico twice")
    tables = {name: as_numbers(name, given[name], shape) for name in _RATES}
    for name, rate in tables.items():
        require_amounts(name, rate)
        require(name, rate, (pico >= 0) | (rate == 0), "that slot is empty")
    total = np.add(*map(zero_the_negligible, tables.values()))
    tables["tuple_pico"] = np.where(total > 0, pico, -1)
    # `dataclasses.replace` hands on the default costs, even beside tables of another shape.
    if given["tuple_cost"] is not None and as_numbers("tuple_cost", given["tuple_cost"]).any():
        tables["tuple_cost"] = np.where(total > 0, _check_cost("tuple_cost", given["tuple_cost"], shape), 0.0)
    else:
        tables["tuple_cost"] = np.zeros(shape)
    in_place = (np.diff(total) <= 0).all(axis=1, keepdims=True)
    order = np.lexsort((np.where(in_place, 0, pico), -total))
    return {name: np.take_along_axis(table, order, axis=1) for name, table in tables.items()}
