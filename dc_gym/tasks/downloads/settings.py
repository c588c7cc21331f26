"""The settings and the limits of downloads."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from dc_gym.errors import InputError
from dc_gym.support.checks import check_number
from dc_gym.support.settings import Settings, choice, number, setting, unlimited

MAX_FILES = 1_000_000
MAX_CELLS = 5_000
MAX_SLOTS = 64
MAX_IN_HAND = 16_384
MAX_LINKS = 50_000_000  # Files × cells, where all their powers are held at once.
LEAST_MBIT, MOST_MBIT = 1e-6, 1e9


class Size(NamedTuple):
    """The most files, slots and cells of a world's episodes, and points on its rate function's curve."""

    files: int
    slots: int
    cells: int
    curve_points: int = 0

    def checked(self) -> "Size":
        limits = {"files": MAX_FILES, "candidates": MAX_SLOTS, "cells": MAX_CELLS}
        for count, (name, most) in zip(self, limits.items(), strict=False):
            if count > most:
                raise InputError(f"{count:,} {name} pass the limit of {most:,} for downloads. Take fewer")
        return self


def check_links(files: int, cells: int) -> None:
    if files * cells > MAX_LINKS:
        raise InputError(
            f"{files:,} files and {cells:,} cells pass the limit of {MAX_LINKS:,} powers that are held at "
            "once. Take fewer of either"
        )


def _check_watts(name: str, value: Any) -> tuple[float, float]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{name} must be two numbers, while transmitting and while silent, not {value!r}")
    transmitting, silent = (check_number(name, watts, 0, 10**6) for watts in value)
    if transmitting < silent:
        raise InputError(f"{name} is {value!r}, but the power while transmitting comes first, and is no less")
    return transmitting, silent


@dataclasses.dataclass(frozen=True)
class DownloadSettings(Settings):
    """The rules of an episode.

    Attributes:
        connectivity: Under "single" a file has one leg.
        drop_seconds: A file that is unfinished after so long ends with the bits that it got.
        backhaul_seconds: How long after its arrival the pico leg of a file with two legs opens.
        backhaul_mbps: The most that a pico leg's peak rate can be.
        macro_watts, pico_watts: What a cell draws while it transmits, and while it is silent.
        energy_price: What a joule above silence costs, in units of one file's log throughput.
    """

    connectivity: str = choice("dual", "single")
    drop_seconds: float = unlimited(8, 1e-6)
    backhaul_seconds: float = number(0, 0, 3600)
    backhaul_mbps: float = unlimited(np.inf, 1e-6)
    macro_watts: tuple[float, float] = setting((448.0, 150.0), _check_watts)
    pico_watts: tuple[float, float] = setting((138.0, 78.0), _check_watts)
    energy_price: float = number(0, 0, 10**6)


@dataclasses.dataclass(frozen=True)
class Traffic(Settings):
    """FTP model 1 of TR 36.814: a Poisson stream of files, each for a new user.

    Attributes:
        load_mbps: What is offered for each macro, its picos included.
        file_mbit: The mean size.
        file_spread: The standard deviation of the sizes' natural logarithm, which is normal.
    """

    load_mbps: float = number(100, 1e-3, 10**6)
    file_mbit: float = number(4, LEAST_MBIT, MOST_MBIT)
    file_spread: float = number(0, 0, 3)
