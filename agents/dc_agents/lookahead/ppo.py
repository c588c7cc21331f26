"""PPO for a lookahead. Its actions are the choices of a compiled search that samples.

A frame holds several choices, and each row's own part of the value is known. So a frame teaches far more than
its one reward could. Most of a return is the luck of the trace: who comes, leaves or fades. No choice changes
that, so each trace is played several times, and a play is judged against the others.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dc_agents.lookahead.controller import Lookahead
from dc_agents.lookahead.network import LookaheadNetwork
from dc_agents.lookahead.risk_features import N_INPUTS
from dc_agents.lookahead.search import SCORE_SCALE, Choices, new_choices
from dc_agents.training.learner import Learner
from dc_agents.training.networks import weights_of
from dc_agents.training.optimizer import OPTIMIZERS, advantages
from dc_agents.training.recipe import Recipe
from dc_gym.seeds import MAX_SEED
from dc_gym.tasks.frames.simulation import Simulation
from dc_gym.tasks.frames.trace import Trace

# A row's value is this many units for each unit of the network's output.
_VALUE_SCALE = 20.0
# Neighbouring frames are much alike, so the value learns from only this share of them in each epoch.
_SHARE_FOR_VALUE = 0.25
_PLAYS = 4
# The policy learns only from how the plays' values differ, so errors in that count this much more.
_WEIGHT_OF_DIFFERENCES = 4.0
_OPTIONS_A_USER, _MOST_OPTIONS = 20, 2**20
_LOGGED = ("approx_kl", "entropy_loss", "value_loss")


class _Stretch(NamedTuple):
    """Some frames of one trace. `users` and `first_rows` also have the frame after them."""

    users: np.ndarray  # (frames + 1, 2, users, inputs).
    rewards: np.ndarray  # (frames, users): each row's own part of the value, in the frame's unit.
    first_rows: np.ndarray  # (frames + 1,): where each frame's rows of `Choices` begin.


class _Rollout(NamedTuple):
    starts: np.ndarray  # Each choice's first row, and then the end of the last.
    advantages: Tensor  # For each choice.
    users: Tensor  # (frames, plays, 2, users, inputs).
    targets: Tensor  # (frames, plays, 2, users), for the network's values.


class LookaheadPPO(Learner):
    """Each update plays `n_envs × n_steps` frames, in plays of up to `n_steps` frames of a fresh trace."""

    network: LookaheadNetwork

    @classmethod
    def check(cls, recipe: Recipe) -> int:
        return super().check(recipe) + 2 * recipe.source.capacity.users * N_INPUTS * 4

    def prepare(self) -> torch.optim.Optimizer:
        return OPTIMIZERS[self.recipe.ppo.optimizer](self.network.parameters())

    def restart(self) -> None:
        room = _OPTIONS_A_USER * self.recipe.source.capacity.users * self.recipe.ppo.steps_an_update
        self._choices = new_choices(min(room, _MOST_OPTIONS), self.seed_here())

    def update(self) -> dict[str, float]:
        ppo, rollout, rows = self.recipe.ppo, self._roll_out(), []
        parts = ppo.steps_an_update // ppo.batch_size
        cuts = np.linspace(0, len(rollout.advantages), parts + 1).astype(int).tolist()
        count = math.ceil(_SHARE_FOR_VALUE * len(rollout.users) / parts)
        for _ in range(ppo.n_epochs):
            for first, last in itertools.pairwise(cuts):
                frames = torch.randint(len(rollout.users), [count])
                rows.append(self._descend(rollout, slice(first, last), frames))
        return dict(zip(_LOGGED, np.mean(rows, axis=0).tolist(), strict=True))

    def _roll_out(self) -> _Rollout:
        recipe, ppo, choices, generator = self.recipe, self.recipe.ppo, self._choices, self.generator
        lookahead = Lookahead(weights_of(self.network), choices)
        stretches, judged, left = [], [], math.ceil(ppo.steps_an_update / _PLAYS)
        choices.filled[0] = 0
        while left > 0:
            trace = recipe.source.sample(int(generator.integers(MAX_SEED)), "train")
            count = min(trace.n_frames, ppo.n_steps, left)
            first = int(generator.integers(trace.n_frames - count + 1))
            frames, left = range(first, first + count), left - count
            stretches += [_play(trace, frames, recipe.objective, lookahead, choices) for _ in range(_PLAYS)]
            judged.append(self._compare(stretches[-_PLAYS:]))
        users, targets, leads = map(np.concatenate, zip(*judged, strict=True))
        starts = np.append(np.flatnonzero(choices.is_first[: choices.filled[0]]), choices.filled[0])
        counts = np.concatenate([np.diff(np.searchsorted(starts, each.first_rows)) for each in stretches])
        return _Rollout(starts, *map(torch.from_numpy, (np.repeat(leads, counts), users, targets)))

    def _compare(self, plays: list[_Stretch]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `_Rollout` holds them, and play after play each frame's advantage over the plays' mean."""
        users, targets, advantage = zip(*map(self._judge, plays), strict=True)
        leads = (advantage - np.mean(advantage, axis=0)).ravel()
        # Each trace has its own scale, so that a turbulent one does not drown the others.
        return np.stack(users, 1), np.stack(targets, 1), leads / (leads.std() + 1e-8)

    def _judge(self, stretch: _Stretch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values' inputs and targets, and each frame's advantage. Empty rows pad a small trace."""
        ppo, users, rewards = self.recipe.ppo, stretch.users, stretch.rewards
        if missing := self.recipe.source.capacity.users - rewards.shape[1]:
            users = np.pad(users, [(0, 0), (0, 0), (0, missing), (0, 0)])
            rewards = np.pad(rewards, [(0, 0), (0, missing)])
        with torch.no_grad():
            values = _VALUE_SCALE * self.network.values(torch.from_numpy(users)).numpy()
        before, after = values.swapaxes(0, 1)
        discounts = np.full((len(rewards), 1), ppo.discount, np.float32)
        # What every row earns in every frame would only make all values large.
        excess = advantages(rewards - rewards.mean(), after, discounts, ppo.gae_lambda)
        blend = after[:-1] + ppo.share_of_return * excess
        targets = np.stack([blend, after[:-1] + excess], axis=1) / _VALUE_SCALE
        return users[:-1], targets, (blend - before[:-1]).sum(axis=1)

    def _descend(self, rollout: _Rollout, some: slice, frames: Tensor) -> list[float]:
        """One step, on some of the choices and some of the frames."""
        ppo, choices, count = self.recipe.ppo, self._choices, max(some.stop - some.start, 1)
        rows = slice(rollout.starts[some.start], rollout.starts[some.stop])
        log_chances = log_chances_of(self.network, choices, rows)
        is_taken = torch.from_numpy(choices.is_taken[rows])
        change = (log_chances - torch.from_numpy(choices.log_chance[rows]))[is_taken]
        ratio, own = change.exp(), rollout.advantages[some]
        gain = torch.min(ratio * own, ratio.clamp(1 - ppo.clip_range, 1 + ppo.clip_range) * own).sum() / count
        entropy_loss = (log_chances.exp() * log_chances).sum() / count
        errors = self.network.values(rollout.users[frames]) - rollout.targets[frames]
        value_loss = errors.square().mean() + _WEIGHT_OF_DIFFERENCES * errors.var(dim=1).mean()
        self.descend(ppo.ent_coef * entropy_loss + ppo.vf_coef * value_loss - gain, ppo.max_grad_norm)
        return [change.square().sum().item() / 2 / count, entropy_loss.item(), value_loss.item()]


def log_chances_of(network: LookaheadNetwork, choices: Choices, rows: slice) -> Tensor:
    """The logarithm of each option's chance within its choice, for rows that hold whole choices."""
    gain, choice = torch.from_numpy(choices.gain[rows]), torch.from_numpy(choices.is_first[rows].cumsum() - 1)
    scores = gain.nan_to_num() + SCORE_SCALE * network(torch.from_numpy(choices.inputs[rows]))
    scores, zeros = scores.masked_fill(gain.isnan(), 0), torch.zeros(len(choice))
    scores = scores - zeros.scatter_reduce(0, choice, scores.detach(), "amax", include_self=False)[choice]
    return scores - zeros.index_add(0, choice, scores.exp())[choice].log()


def _play(trace: Trace, frames: range, objective: str, lookahead: Lookahead, choices: Choices) -> _Stretch:
    """Play these frames as if the trace began with them, and look at one more."""
    simulation, users, rewards, first_rows = Simulation(trace, objective, records=False), [], [], []
    for _ in range(frames.start):
        simulation.skip()
    for index in range(frames.start, frames.stop + 1):
        first_rows.append(choices.filled[0])
        wish = lookahead.act(simulation.observe())
        users.append(lookahead.users)
        if index < frames.stop:
            peak_rates = simulation.peak_rates
            simulation.step(wish)
            own, is_served = simulation.user_rewards.copy(), simulation.association >= 0
            if objective == "pf":  # No choice changes a user's peak rate, which holds most of the noise.
                own[is_served] -= np.log(peak_rates[is_served] / 2)
            rewards.append(own / lookahead.unit)
    choices.filled[0] = first_rows[-1]
    return _Stretch(np.array(users), np.array(rewards, np.float32), np.array(first_rows))
