"""Traces played by a sampling search, and what each of its choices turned out to be worth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dc_agents.inference.outlook import Reported
from dc_agents.inference.sweeps import Choices, Scorer, search_frame
from dc_gym.engine.state import new_state, tables_of
from dc_gym.worlds.playback import Playback
from dc_gym.worlds.trace import Trace


class Episode(NamedTuple):
    """One trace. `users` also has the frame after the last."""

    users: np.ndarray  # (frames + 1, users, inputs), at each frame's opening.
    rewards: np.ndarray  # (frames, users): each row's own part of the value, in the frame's unit.
    macros: np.ndarray  # (frames, users, slots): each tuple's macro, or -1.
    rows: np.ndarray  # (frames + 1,): where each frame's rows of `Choices` begin.


def play_sampling(trace: Trace, objective: str, scorer: Scorer, choices: Choices) -> Episode:
    playback, state = Playback(trace, objective), new_state(objective, *trace.capacity)
    users, rewards, picos, rows = [], [], [], []
    while True:
        playback.open()
        instance, frame = playback.report(), playback.frame()
        rows.append(choices.count[0])
        reported = Reported(frame.previous, frame.speed_kmh, frame.macro_trend, frame.pico_trend, frame.rules.frame_seconds)
        wish, inputs, unit = search_frame(state, tables_of(instance), reported, scorer, choices)
        users.append(inputs)
        if len(rewards) == trace.n_frames:
            choices.count[0] = rows[-1]
            break
        playback.end(wish if frame.rules.has_exact_reports else np.where(wish < 0, frame.previous, wish))
        own = playback.own_values()
        if objective == "pf":  # No choice changes the peak rate, and most of the noise is in it.
            own -= np.log(playback.truth.rate.max(axis=0) / 2, where=playback.association >= 0, out=np.zeros_like(own))
        rewards.append(own / unit)
        picos.append(instance.tuple_pico)
    macros = np.append(trace.cells.parent, -1)[np.array(picos)]
    return Episode(np.array(users), np.array(rewards, np.float32), macros, np.array(rows))


def advantages(rewards: np.ndarray, values: np.ndarray, discount: float, gae_lambda: float) -> np.ndarray:
    """(frames, users): generalised advantage estimates, for each row by itself."""
    estimates = rewards + discount * values[1:] - values[:-1]
    for index in range(len(estimates) - 2, -1, -1):
        estimates[index] += discount * gae_lambda * estimates[index + 1]
    return estimates


def credit(episode: Episode, estimates: np.ndarray, choices: Choices) -> np.ndarray:
    """For each of an episode's choices, the summed advantages of the users who have a tuple at its macro."""
    first, end = episode.rows[[0, -1]]
    opening = first + np.flatnonzero(choices.opens_at[first:end] >= 0)
    frame = np.searchsorted(episode.rows, opening, side="right") - 1
    is_near = (episode.macros[frame] == choices.opens_at[opening, None, None]).any(axis=2)
    return (estimates[frame] * is_near).sum(axis=1)
