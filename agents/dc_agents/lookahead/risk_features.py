"""What a network of the kind "lookahead" sees of a move: its users, and how exposed they and their cells are.

Every input is a share or a ratio, shifted and scaled to lie mostly between -2 and 2. None has a unit, and
none grows with the network. The kernels fill each group of columns in the order of its names.
"""

import math
from typing import NamedTuple

import numpy as np

from dc_gym.compiled.jit import kernel
from dc_gym.engine.gains import fits, update_gains
from dc_gym.engine.state import NONE, State
from dc_gym.objectives import PF

_OF_TUPLE = (
    *("need", "log_need", "macro_need", "pico_need", "macro_trend", "pico_trend", "volatility", "worth"),
    *("ongoing", "previous", "need_at_other_macro", "need_at_other_pico", "over_least_need"),
    *("macro_use", "pico_free", "exposure", "pico_members", "pico_exposure", "fallback", "on_pico", "drift"),
    "pico_price",
)
_OF_MACRO = (
    *("free", "exposure", "waiting", "price"),
    *("most_exposure", "most_need", "members", "drift", "demand"),
)
_OF_MOVE = ("adds", "changes_pico", "changes_macro", "swaps", "stays", "gain", "free_after", "log_free_after")

_N_TUPLE, _N_MACRO, _N_ORIGIN = len(_OF_TUPLE), len(_OF_MACRO), _OF_MACRO.index("most_exposure")
_N_FIXED = _OF_TUPLE.index("macro_use")
_MACRO_TREND, _PICO_TREND = _OF_TUPLE.index("macro_trend"), _OF_TUPLE.index("pico_trend")

INPUTS = (
    *(f"entering_{name}" for name in _OF_TUPLE),
    *(f"leaving_{name}" for name in _OF_TUPLE),
    *(f"macro_{name}" for name in _OF_MACRO),
    *(f"origin_{name}" for name in _OF_MACRO[:_N_ORIGIN]),
    *("macro_turbulence", "pico_turbulence"),
    *_OF_MOVE,
)
N_INPUTS = len(INPUTS)

# The constants below are part of every stored network, so they never change.
_ASSUMED_KMH, _DECORRELATION_M = 10.0, 25.0
_PF_UNIT = 0.1
# Where no minimum rate says what a user needs, it is this share of its best tuple's total rate.
_USUAL_SHARE = 0.25
# In a bad frame a user's rates fall by this many nepers for each unit of its volatility.
_FADE = 1.2


class Reported(NamedTuple):
    """What a `Frame` has beside its instance."""

    previous: np.ndarray
    speed_kmh: np.ndarray
    macro_trend: np.ndarray
    pico_trend: np.ndarray
    frame_seconds: float


class Risks(NamedTuple):
    """What is derived from a frame. `refresh` keeps the last two up to date."""

    reported: Reported
    unit: float  # What a usual user is worth in a frame, or under PF a usual gain.
    volatility: np.ndarray  # For each user, the deviation of its shadowing's change in a frame, from 0 to 1.
    fade: np.ndarray  # For each user, the factor by which its rates fall in a bad frame.
    turbulence: np.ndarray  # How much macro rates, and pico rates, have changed for the users' volatility.
    fixed: np.ndarray  # (tuples, inputs): those that no move changes.
    pico_exposure: np.ndarray
    macros: np.ndarray  # (macros, inputs).


@kernel
def new_risks(state: State, reported: Reported) -> Risks:
    network = state.network[0]
    volatility, wanted, worth, covered = np.zeros(network.users), np.zeros(network.users), 0.0, 0
    for user in range(network.users):
        best, speed = state.tuples[user * network.slots], reported.speed_kmh[user]
        if best.pico != NONE:
            metres = (_ASSUMED_KMH if np.isnan(speed) else speed) / 3.6 * reported.frame_seconds
            volatility[user] = math.sqrt(-math.expm1(-2 * metres / _DECORRELATION_M))
            has_minimum = network.objective != PF and best.min_rate > 0
            wanted[user] = best.min_rate if has_minimum else _USUAL_SHARE * (best.macro_rate + best.pico_rate)
            worth, covered = worth + best.weight * wanted[user], covered + 1
    risks = Risks(
        reported,
        worth / covered if worth > 0 and network.objective != PF else _PF_UNIT,
        volatility,
        np.exp(_FADE * volatility),
        np.empty(2),
        np.empty((len(state.tuples), _N_FIXED), np.float32),
        np.zeros(network.picos),
        np.empty((network.macros, _N_MACRO), np.float32),
    )
    _fix(state, risks, wanted)
    _measure_turbulence(state, risks)
    return risks


@kernel(allocates=False)
def _measure_turbulence(state: State, risks: Risks) -> None:
    """Shadowing moves a rate little where it moves the interference too, and much where the SINR is low."""
    macro_change = pico_change = 0.0
    macro_scale = pico_scale = 1e-9
    for user, volatility in enumerate(risks.volatility):
        best = state.tuples[user * state.network[0].slots]
        if best.pico != NONE:
            macro_change += abs(risks.reported.macro_trend[user, 0])
            pico_change += abs(risks.reported.pico_trend[user, 0])
            macro_scale += volatility * (best.macro_rate > 0)
            pico_scale += volatility * (best.pico_rate > 0)
    risks.turbulence[0] = 1.5 * _against(macro_change, 0.25 * macro_scale)
    risks.turbulence[1] = _against(pico_change, 0.45 * pico_scale)


@kernel(allocates=False)
def _fix(state: State, risks: Risks, wanted: np.ndarray) -> None:
    slots, reported = state.network[0].slots, risks.reported
    for index in range(len(state.tuples)):
        entry, row = state.tuples[index], risks.fixed[index]
        if entry.pico == NONE:
            continue
        user, total = entry.user, entry.macro_rate + entry.pico_rate
        elsewhere = beside = 0.0
        for other in state.tuples[user * slots : (user + 1) * slots]:
            if other.pico != NONE and other.macro != entry.macro:
                elsewhere = max(elsewhere, other.macro_rate + other.pico_rate)
            elif other.pico != NONE and other.pico != entry.pico:
                beside = max(beside, other.pico_rate)
        rate, best, slot = wanted[user], state.tuples[user * slots], index - user * slots
        need, is_pf = min(rate / total, 1.5), state.network[0].objective == PF
        row[0] = 2 * need - 1
        row[1] = math.log(need + 0.03) + 1
        row[2] = _against(rate, entry.macro_rate)
        row[3] = _against(rate, entry.pico_rate)
        row[_MACRO_TREND] = 4 * reported.macro_trend[user, slot]
        row[_PICO_TREND] = 3 * reported.pico_trend[user, slot]
        row[6] = 5 * (risks.volatility[user] - 0.35)
        row[7] = 0.0 if is_pf else 2 * _against(entry.weight * rate, risks.unit)
        row[8] = reported.previous[user] != NONE
        row[9] = reported.previous[user] == entry.pico
        row[10] = _against(rate, elsewhere)
        row[11] = _against(rate, beside)
        row[12] = _against(best.macro_rate + best.pico_rate, total)


@kernel(allocates=False, inner=True)
def _against(amount: float, other: float) -> float:
    """From -2 to 2, and near the logarithm of their ratio where they are alike."""
    return 2 * (amount - other) / (amount + other) if amount + other > 0 else 0.0


@kernel(allocates=False, inner=True)
def _pico_room(state: State, index: int) -> float:
    """The pico share that a tuple has, or could have."""
    entry = state.tuples[index]
    user, free = state.users[entry.user], state.picos[entry.pico].slack
    return min(free + user.pico_share, 1.0) if user.tuple == index else free


@kernel(allocates=False, inner=True)
def _exposure(state: State, risks: Risks, index: int) -> float:
    """How much more macro share a tuple's minimum rate would take in a bad frame, up to 1."""
    entry = state.tuples[index]
    from_pico = _pico_room(state, index) * entry.pico_rate
    short = entry.min_rate * risks.fade[entry.user] - from_pico
    short -= max(entry.min_rate - from_pico, 0.0)
    return short / (short + entry.macro_rate) if short > 0 and state.network[0].objective != PF else 0.0


@kernel(allocates=False, inner=True)
def _price(state: State, risks: Risks, price: float) -> float:
    return _against(price, 2.0 if state.network[0].objective == PF else risks.unit)


@kernel(allocates=False)
def refresh(state: State, risks: Risks, index: int) -> None:
    """Bring a macro's prices, `fits` and inputs up to date."""
    macro, row = state.macros[index], risks.macros[index]
    if macro.stale:
        update_gains(state, index, False)
    exposure = most_exposure = most_need = drift = waiting = demand = 0.0
    for at in state.tuples_by_cell[macro.first_tuple : macro.end_tuple]:
        risks.pico_exposure[state.tuples[at].pico] = 0.0
    for at in state.tuples_by_cell[macro.first_tuple : macro.end_tuple]:
        entry, fixed = state.tuples[at], risks.fixed[at]
        user, need = state.users[entry.user], (fixed[0] + 1) / 2
        if user.tuple == at:
            own = _exposure(state, risks, at)
            risks.pico_exposure[entry.pico] += own
            exposure, most_exposure, most_need = exposure + own, max(most_exposure, own), max(most_need, need)
            drift += user.macro_share * fixed[_MACRO_TREND] + user.pico_share * fixed[_PICO_TREND]
        elif user.tuple == NONE and risks.reported.previous[entry.user] != NONE:
            waiting = max(waiting, 1.5 - need)
        elif user.tuple == NONE:
            demand += max(0.7 - need, 0.0) * (1 - risks.volatility[entry.user])
    row[0] = 1 - 2 * macro.need
    row[1] = _against(exposure, 0.7)
    row[2] = waiting
    row[3] = _price(state, risks, macro.price)
    row[4] = 4 * most_exposure - 1
    row[5] = 3 * most_need - 1.5
    row[6] = 2 * _against(macro.members, 6.0)
    row[7] = min(max(drift, -3.0), 3.0)
    row[8] = _against(demand, 1.0)


@kernel(allocates=False)
def _write_tuple(state: State, risks: Risks, index: int, row: np.ndarray) -> None:
    entry, slots, fixed = state.tuples[index], state.network[0].slots, risks.fixed[index]
    pico, room = state.picos[entry.pico], _pico_room(state, index)
    is_held, exposure = state.users[entry.user].tuple == index, _exposure(state, risks, index)
    for at in range(_N_FIXED):
        row[at] = fixed[at]
    fallback = 0.0
    if state.network[0].objective == PF:
        by_pico = entry.pico_rate / (pico.price + 0.5 * (not is_held))
        by_macro = entry.macro_rate / max(state.macros[entry.macro].price, 0.5)
        on_pico = by_pico**2 / (by_pico**2 + by_macro**2) if entry.pico_rate > 0 else 0.0
    else:
        on_pico = min(room * entry.pico_rate / entry.min_rate, 1.0) if entry.min_rate > 0 else 0.5
        for other in range(entry.user * slots, (entry.user + 1) * slots):
            is_elsewhere = state.tuples[other].pico != NONE and state.tuples[other].macro != entry.macro
            if is_elsewhere and (state.users[entry.user].tuple == other or fits(state, other)):
                fallback = max(fallback, 2 - abs(state.cache[other].extra_need))
    rest = row[_N_FIXED:]
    rest[0] = 3 * min(abs(state.cache[index].extra_need), 1.0) - 1
    rest[1] = 2 * room - 1
    rest[2] = 4 * exposure - 1
    rest[3] = _against(pico.members - is_held, 1.0) / 2
    rest[4] = _against(max(risks.pico_exposure[entry.pico] - is_held * exposure, 0.0), 0.3) / 2
    rest[5] = fallback
    rest[6] = 2 * on_pico - 1
    rest[7] = on_pico * fixed[_PICO_TREND] + (1 - on_pico) * fixed[_MACRO_TREND]
    rest[8] = _price(state, risks, pico.price) / 2


@kernel(allocates=False)
def write_move(state: State, risks: Risks, leaving: int, entering: int, gain: float, row: np.ndarray) -> None:
    """Fill `row` with the `INPUTS` of a move between refreshed macros. To enter a held tuple is to stay."""
    entry, free = state.tuples[entering], 0.0
    row[:] = 0
    _write_tuple(state, risks, entering, row)
    macro, origin, move = row[2 * _N_TUPLE :], row[2 * _N_TUPLE + _N_MACRO :], row[-len(_OF_MOVE) :]
    for at in range(_N_MACRO):
        macro[at] = risks.macros[entry.macro, at]
    row[-len(_OF_MOVE) - 2], row[-len(_OF_MOVE) - 1] = risks.turbulence[0], risks.turbulence[1]
    if state.users[entry.user].tuple == entering:
        move[4] = 1
    else:
        move[0], free = leaving == NONE, -state.cache[entering].extra_need
    if leaving != NONE:
        _write_tuple(state, risks, leaving, row[_N_TUPLE:])
        other = state.tuples[leaving]
        if other.macro == entry.macro:
            free -= state.cache[leaving].extra_need
            move[1 if other.user == entry.user else 3] = 1
        else:
            move[2] = 1
            for at in range(_N_ORIGIN):
                origin[at] = risks.macros[other.macro, at]
    free = max(1 - state.macros[entry.macro].need + free, -0.5)
    move[5] = math.asinh(gain / risks.unit)
    move[6] = 2 * free - 1
    move[7] = math.log(max(free, 0.0) + 0.05) + 1


@kernel(allocates=False)
def write_users(state: State, risks: Risks, is_after: bool, inputs: np.ndarray) -> None:
    """Fill zeros of (users, inputs) for the value of each row: by its own tuple, or else by its best one.

    The column of the gain tells whether the frame's search is over.
    """
    network = state.network[0]
    for macro in range(network.macros):
        refresh(state, risks, macro)
    for user in range(len(inputs)):
        index = state.users[user].tuple if state.users[user].tuple != NONE else user * network.slots
        if state.tuples[index].pico != NONE:
            write_move(state, risks, NONE, index, is_after * risks.unit, inputs[user])
