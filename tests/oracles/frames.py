"""The rules of association over time, written out slowly, with a general solver for each frame."""

import numpy as np

from dc_gym import Instance, Trace
from oracles.allocators import pf_by_cvxpy, wsr_by_lp

TWO_BANDS = {
    "macro_bandwidth_mhz": 2,
    "macro_beam_gain_db": 3,
    "pico_bandwidth_mhz": 50,
    "pico_beam_gain_db": 10,
}


def shannon(power_dbm, bandwidth_mhz, beam_gain_db):
    """The rates of cells that share a band, whose noise is -174 dBm/Hz with a figure of 9 dB."""
    power, noise = 10 ** (power_dbm / 10), 10 ** ((-174 + 9) / 10) * bandwidth_mhz * 1e6
    others = power.sum(axis=-1, keepdims=True) - power
    return bandwidth_mhz * np.log2(1 + 10 ** (beam_gain_db / 10) * power / (noise + others))


class Account:
    """An awkward random trace in plain arrays. Odd seeds give round rates, for ties and exact fits.

    It has two macros and five picos. Under single connectivity, picos 5 and 6 stand for the macros.
    """

    def __init__(self, seed, objective, frames=5, users=5, single=False, two_bands=False):
        rng = np.random.default_rng(seed)
        self.objective, self.parent, self.shape = objective, np.array([0, 0, 1, 1, 0]), (frames, users)
        self.single, self.picos = single, [0, 0, 1, 1, 0] + [0, 1] * single  # Each one's macro.
        self.settings = {
            "frame_seconds": [0.5, 2.0][rng.integers(2)],
            "pico_gap_seconds": [0, 0.125, 0.3][rng.integers(3)],
            "macro_gap_seconds": [0, 0.25][rng.integers(2)],
            "stall_seconds": [0, 1, 5][rng.integers(3)],
            "change_cost": [0, 0.75][rng.integers(2)],
            "report_delay": [0, 1, 2][seed % 3],
            "candidates": [None, 2, 3][rng.integers(3)],
            "connectivity": "single" if single else "dual",
        }
        size = (frames, users, 7)
        rate = rng.choice([1.0, 2, 4, 8], size) if seed % 2 else 10 ** rng.uniform(-1, 1.3, size)
        self.user_id = (rng.random(self.shape) < 0.15).cumsum(axis=0) * users + np.arange(users)
        self.user_id[rng.random(self.shape) < 0.1] = -1
        is_heard = (rng.random(size) > 0.3) & (rng.random(self.shape) > 0.08)[:, :, None]
        self.rate = rate * is_heard * (self.user_id >= 0)[:, :, None]
        self.weight = rng.choice([0, 0.5, 1, 2], self.shape)
        self.min_rate = rng.choice([0, 1, 2, 4, 6], self.shape)
        self.max_rate = self.min_rate + rng.choice([0, 1, 3, np.inf], self.shape)
        self.power_dbm = np.where(self.rate > 0, rng.uniform(-115, -85, size), -np.inf) if two_bands else None
        if two_bands:
            self.rate = np.concatenate(
                [shannon(self.power_dbm[:, :, :2], 2, 3), shannon(self.power_dbm[:, :, 2:], 50, 10)], axis=2
            )

    def trace(self):
        terms = self.weight, self.min_rate, self.max_rate
        if self.power_dbm is not None:
            rows = dict(zip(("weight", "min_rate", "max_rate"), terms, strict=True), user_id=self.user_id)
            cells = {"tier": ["macro"] * 2 + ["pico"] * 5, "parent": [-1, -1, *self.parent]}
            return Trace.from_power(self.power_dbm, **cells, **rows, **TWO_BANDS, **self.settings)
        return Trace.from_rates(
            *np.split(self.rate, [2], axis=2), self.parent, self.user_id, *terms, **self.settings
        )

    def previous(self, frame, last):
        return [
            last[row] if frame and self.user_id[frame, row] == self.user_id[frame - 1, row] else -1
            for row in range(self.shape[1])
        ]

    def reported(self, frame):
        rate = self.rate[frame].copy()
        for row in range(len(rate)):
            then = frame
            while then > max(frame - self.settings["report_delay"], 0):
                if self.user_id[then - 1, row] != self.user_id[frame, row]:
                    break
                then -= 1
            rate[row] = self.rate[then, row]
        return rate

    def stall_cost(self, frame, row, previous):
        frames = self.settings["stall_seconds"] / self.settings["frame_seconds"]
        is_at_risk = self.objective == "wsr" and previous[row] >= 0
        return frames * self.weight[frame, row] * self.min_rate[frame, row] * is_at_risk

    def tuples(self, rate, previous):
        """For each row, {pico: (macro rate, pico rate, cost of the change)}."""
        left = {
            tier: 1 - self.settings[f"{tier}_gap_seconds"] / self.settings["frame_seconds"]
            for tier in ("pico", "macro")
        }
        rows = []
        for row, had in enumerate(previous):
            rows.append({})
            for pico, macro in enumerate(self.picos):
                a = 0 if self.single and pico < 5 else rate[row, macro]
                b, cost = rate[row, 2 + pico] if pico < 5 else 0, 0
                if had >= 0 and pico != had:
                    cost = self.settings["change_cost"]
                    if self.single:
                        a, b = a * left["pico"], b * left["pico"]
                    elif macro == self.picos[had]:
                        b *= left["pico"]
                    else:
                        a, b = a * left["macro"], b * left["macro"]
                if a + b > 0:
                    rows[-1][pico] = a, b, cost
        return rows

    def offered(self, frame, previous):
        """The tuples that a controller sees."""
        rate = self.reported(frame)
        pruned = Instance.from_rates(
            rate[:, :2], rate[:, 2:], self.parent, candidates=self.settings["candidates"]
        )
        kept = [{pico for pico in picos if pico >= 0} for picos in pruned.tuple_pico]
        kept = [picos | {5 + self.parent[pico] for pico in picos} for picos in kept]  # And their macros.
        return [
            {pico: entry for pico, entry in own.items() if pico in kept[row] or pico == previous[row]}
            for row, own in enumerate(self.tuples(rate, previous))
        ]

    def allocated(self, frame, tuples, association):
        """The allocator's value by a general solver, or None if the association does not fit."""
        macro_rate, pico_rate = np.zeros((len(tuples), 2)), np.zeros((len(tuples), len(self.picos)))
        for row, pico in enumerate(association):
            if pico >= 0:
                macro_rate[row, self.picos[pico]], pico_rate[row, pico], _ = tuples[row][pico]
        terms = self.weight[frame], self.min_rate[frame], self.max_rate[frame]
        instance = Instance.from_rates(macro_rate, pico_rate, self.picos, *terms)
        return (wsr_by_lp if self.objective == "wsr" else pf_by_cvxpy)(instance, association)

    def repair(self, frame, tuples, wish, previous):
        association = [-1] * len(wish)
        rows = [row for row, pico in enumerate(wish) if pico in tuples[row]]
        rows.sort(
            key=lambda row: (
                previous[row] < 0,
                self.min_rate[frame, row] / sum(tuples[row][wish[row]][:2]),
                row,
            )
        )
        for row in rows:
            association[row] = wish[row]
            if self.objective == "wsr" and self.allocated(frame, tuples, association) is None:
                association[row] = -1
        for row, own in enumerate(tuples):
            if self.objective == "pf" and own and association[row] < 0:
                strongest = max(own, key=lambda pico, own=own: (own[pico][1], own[pico][0], -pico))
                association[row] = previous[row] if previous[row] in own else strongest
        return association

    def value(self, frame, tuples, association, previous):
        costs = [
            tuples[row][pico][2] if pico >= 0 else self.stall_cost(frame, row, previous)
            for row, pico in enumerate(association)
        ]
        return self.allocated(frame, tuples, association) - sum(costs)

    def end(self, frame, wish, previous):
        """The association that is served, and the frame's true value."""
        tuples = self.tuples(self.rate[frame], previous)
        association = self.repair(frame, tuples, wish, previous)
        return association, self.value(frame, tuples, association, previous)

    def score(self, wishes):
        """The associations, the values and the utility."""
        associations, values = [None], []
        for frame, wish in enumerate(wishes):
            association, value = self.end(frame, wish, self.previous(frame, associations[-1]))
            associations.append(association)
            values.append(value)
        covered = (self.rate.sum(axis=2) > 0).sum()
        utility = np.mean(values) if self.objective == "wsr" else np.exp(sum(values) / covered)
        return associations[1:], values, utility
