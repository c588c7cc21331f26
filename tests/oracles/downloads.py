"""A slow account of the rules of downloads, from plain arrays, with a convex solver for the shares."""

import dataclasses
import math

import numpy as np

NOTHING = -1


@dataclasses.dataclass
class File:
    number: int
    macro: int
    pico: int
    got: float = 0.0
    is_waiting: bool = False


class SlowDownloads:
    """It takes the arguments of `Arrivals.from_power`. Cells are columns, and the macros must come first."""

    def __init__(self, power_dbm, tier, arrival_seconds, parent, file_mbit=4, band="out", **settings):
        self.macros, self.parent, self.settings = tier.count("macro"), parent, settings
        self.tier, self.band = (
            tier,
            {"out": tier, "in": ["one"] * len(tier)}[band] if isinstance(band, str) else band,
        )
        self.power = np.nan_to_num(10 ** (np.asarray(power_dbm) / 10))
        self.cells = range(len(tier))
        kept = [any(self.exists(file, cell) for cell in self.cells) for file in range(len(self.power))]
        self.left_out, self.power = kept.count(False), self.power[kept]
        self.times, self.mbit = np.asarray(arrival_seconds)[kept], np.broadcast_to(file_mbit, len(kept))[kept]
        self.drop, self.delay = settings.get("drop_seconds", 8), settings.get("backhaul_seconds", 0)
        self.now, self.decided, self.in_hand, self.ended = self.times[0], 0, [], {}
        self.busy, self._solved = np.zeros(len(tier)), {}

    def peak(self, file, cell, transmitting):
        get, tier = self.settings.get, self.tier[cell]
        width = get(f"{tier}_bandwidth_mhz", get("bandwidth_mhz", 10))
        noise = 10 ** ((-174 + 9) / 10) * width * 1e6
        others = sum(
            self.power[file, other]
            for other in transmitting
            if other != cell and self.band[other] == self.band[cell]
        )
        sinr = 10 ** (get(f"{tier}_beam_gain_db", 0) / 10) * self.power[file, cell] / (noise + others)
        efficiency = math.log2(1 + sinr)
        if get("rate") == "truncated":
            efficiency = min(0.6 * efficiency, 4.4) if sinr >= 0.1 else 0.0
        elif callable(get("rate")):
            efficiency = float(get("rate")(np.array(sinr)))
        return min(width * efficiency, get("backhaul_mbps", math.inf) if tier == "pico" else math.inf)

    def exists(self, file, cell):
        return self.peak(file, cell, self.cells) > 0

    @staticmethod
    def open_legs(file, all_open=False):
        pico = NOTHING if file.is_waiting and not all_open else file.pico
        return [cell for cell in (file.macro, pico) if cell != NOTHING]

    def transmitting(self, files, all_open=False):
        return frozenset(cell for file in files for cell in self.open_legs(file, all_open))

    def rates(self, files, all_open=False, transmitting=None):
        """Each file's rate where Σ ln rate is greatest over the whole network."""
        on = self.transmitting(files, all_open) if transmitting is None else transmitting
        legs = tuple(
            (row, file.number, cell)
            for row, file in enumerate(files)
            for cell in self.open_legs(file, all_open)
        )
        if legs and (legs, on) not in self._solved:
            peaks, loads = np.zeros((len(files), len(legs))), np.zeros((len(self.cells), len(legs)))
            for column, (row, number, cell) in enumerate(legs):
                peaks[row, column], loads[cell, column] = self.peak(number, cell, on), 1
            self._solved[legs, on] = _fair_rates(peaks, loads)
        return self._solved.get((legs, on), np.zeros(0))

    @property
    def joules(self):
        watts = {
            "macro": self.settings.get("macro_watts", (448, 150)),
            "pico": self.settings.get("pico_watts", (138, 78)),
        }
        return sum(
            seconds * (watts[tier][0] - watts[tier][1])
            for seconds, tier in zip(self.busy, self.tier, strict=True)
        )

    def seconds_left(self, file, rate):
        return min((self.mbit[file.number] - file.got) / rate, self.times[file.number] + self.drop - self.now)

    def projected_value(self):
        value = sum(math.log(got / seconds) for got, seconds in self.ended.values())
        for file, rate in zip(self.in_hand, self.rates(self.in_hand), strict=True):
            left = self.seconds_left(file, rate)
            value += math.log((file.got + rate * left) / (self.now - self.times[file.number] + left))
        return value - self.settings.get("energy_price", 0) * self.joules

    def newcomer(self, macro, pico):
        """On legs that are numbered within their tiers."""
        is_waiting = macro != NOTHING and pico != NOTHING and self.delay > 0
        return File(self.decided, macro, NOTHING if pico == NOTHING else self.macros + pico, 0.0, is_waiting)

    def step(self, macro, pico):
        self.in_hand.append(self.newcomer(macro, pico))
        self.decided += 1
        if self.decided == len(self.times):
            self.busy_share = self.busy / ((self.now - self.times[0]) or math.nan)
        until = self.times[self.decided] if self.decided < len(self.times) else math.inf
        while self.in_hand:
            rates = self.rates(self.in_hand)
            ends = [self.now + self.seconds_left(*pair) for pair in zip(self.in_hand, rates, strict=True)]
            opens = [self.times[file.number] + self.delay for file in self.in_hand if file.is_waiting]
            then = min(*ends, *opens, until)
            self.busy[list(self.transmitting(self.in_hand))] += then - self.now
            for file, rate, end in zip(list(self.in_hand), rates, ends, strict=True):
                file.got += rate * (then - self.now)
                file.is_waiting &= self.times[file.number] + self.delay > then + 1e-12
                if end <= then + 1e-12:
                    self.ended[file.number] = file.got, then - self.times[file.number]
                    self.in_hand.remove(file)
            self.now = then
            if then == until:
                break
        self.now = until

    @property
    def throughput(self):
        return np.array([self.ended[number][0] / self.ended[number][1] for number in range(len(self.times))])


def _fair_rates(peaks, loads):
    import cvxpy

    shares, most = cvxpy.Variable(peaks.shape[1], nonneg=True), peaks.sum(axis=1)
    utility = cvxpy.sum(cvxpy.log((peaks / most[:, None]) @ shares))
    problem = cvxpy.Problem(cvxpy.Maximize(utility), [loads @ shares <= 1])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return peaks @ shares.value


def awkward_case(seed, files=9, **settings):
    """Ties in power and time, unheard cells, a file that hears none, and a macro with no pico."""
    rng = np.random.default_rng(seed)
    power = rng.choice([-95.0, -85, -85, -75, -62, np.nan], (files, 7)) + rng.normal(0, 3, (files, 1))
    power[rng.integers(files)] = np.nan
    return {
        "power_dbm": power,
        "tier": ["macro"] * 3 + ["pico"] * 4,
        "parent": [-1, -1, -1, 0, 0, 1, 0],
        "arrival_seconds": 50 + np.cumsum(rng.choice([0, 0.02, 0.07, 0.3], files)),
        "file_mbit": rng.choice([0.3, 4, 4, 9], files),
        "candidates": int(rng.integers(2, 6)),
    } | settings
