"""The course of an episode: its unit, its rewards and its end."""

import math

from dc_gym.compiled.jit import kernel
from dc_gym.compiled.records import Record
from dc_gym.engine.gains import total_value
from dc_gym.engine.state import NONE, State
from dc_gym.objectives import PF


class Episode(Record):
    """The rules as kernels take them, and then what the episode has come to."""

    form: int  # The number of the form of action.
    adds_only: bool
    rewards_best: bool
    scaled: bool
    gains: bool
    is_framed: bool  # If so, repair and not the last move completes a PF association.
    max_moves: int  # 0 for the default.
    moves_left: int
    covered: int  # The users with a tuple.
    scale: float  # The unit of rate.
    log_scale: float
    mean_weight: float
    per_utility: float  # A feature is a change in utility times this,
    utility_shift: float  # plus this for each member more.
    value: float
    has_best: bool  # Whether the episode has seen an answer.
    best: float  # The best answer's value, and until there is one the first value.
    best_members: int


@kernel(allocates=False)
def set_unit(state: State, episode: Episode) -> None:
    """Take the state's own unit of rate: the mean, over covered users, of the best tuple's total rate."""
    network = state.network[0]
    covered, rates, weights = 0, 0.0, 0.0
    for user in range(network.users):
        strongest = state.tuples[user * network.slots]
        if strongest.pico != NONE:
            covered += 1
            rates += strongest.macro_rate + strongest.pico_rate
            weights += strongest.weight
    episode.scale = rates / covered if covered > 0 else 1.0
    episode.log_scale = math.log(episode.scale)
    episode.mean_weight = weights / covered if weights > 0 and network.objective != PF else 1.0
    episode.per_utility = in_own_unit(state, episode, 1.0, 0) / episode.mean_weight
    episode.utility_shift = in_own_unit(state, episode, 0.0, 1)


@kernel(allocates=False)
def grant_moves(state: State, episode: Episode) -> None:
    """Begin the moves on a freshly loaded instance, from the state's association."""
    network = state.network[0]
    episode.covered = 0
    for user in range(network.users):
        episode.covered += state.tuples[user * network.slots].pico != NONE
    episode.moves_left = episode.max_moves if episode.max_moves > 0 else 3 * network.users
    episode.value = episode.best = total_value(state)
    episode.best_members, episode.has_best = network.members, _counts_as_answer(state, episode)


@kernel(allocates=False, inner=True)
def _counts_as_answer(state: State, episode: Episode) -> bool:
    return state.network[0].objective != PF or state.network[0].members == episode.covered


@kernel(allocates=False, inner=True)
def in_own_unit(state: State, episode: Episode, change: float, more_members: int) -> float:
    """A change in utility with rates in the instance's own unit. Under PF that shifts each user's term."""
    if state.network[0].objective == PF:
        return change - more_members * episode.log_scale
    return change / episode.scale


@kernel(allocates=False, inner=True)
def step_reward(state: State, episode: Episode, value: float, change: float, members_before: int) -> float:
    """Note the association that a step has reached and its value, and return the step's reward."""
    members, episode.value = state.network[0].members, value
    is_best = _counts_as_answer(state, episode) and (episode.value > episode.best or not episode.has_best)
    if episode.rewards_best:
        change, members_before = (
            (episode.value - episode.best, episode.best_members) if is_best else (0.0, members)
        )
    if is_best:
        episode.best, episode.best_members, episode.has_best = episode.value, members, True
    return in_own_unit(state, episode, change, members - members_before) if episode.scaled else change
