"""Go on by PPO from a clone in which each user acts alone, with one of the multi-agent rewards.

    python benchmarks/acting_alone.py CLONE team|own|difference OUT.safetensors [LEARNING_RATE]

Each user has its own advantage, from a critic on its own observation. As for a sweep, a trace is played
several times, and each play is judged against the others. It saves the last weights, not the best.
"""

import sys
import time

import numpy as np
import torch

import dc_gym
from dc_agents.graph.discount import advantages
from dc_agents.training.networks import Checkpoint
from dc_agents.training.optimizer import schedule
from dc_agents.training.recipe import read_recipe
from dc_agents.training.validation import Validation

UPDATES, TRACES, PLAYS, FRAMES_IN_A_BATCH = 150, 2, 4, 120
DISCOUNT, GAE_LAMBDA, CLIP = 0.97, 0.85, 0.2
LEARNING_RATE, CRITIC_RATE = 2e-4, 3e-3


def choices(network, seen) -> torch.distributions.Categorical:
    scores = network.scores(seen).masked_fill(seen["action_mask"] == 0, -1e8)
    return torch.distributions.Categorical(logits=scores.view(*seen["users"].shape[:2], -1))


def stacked(rows: list[dict]) -> dict[str, torch.Tensor]:
    return {key: torch.stack([torch.as_tensor(row[key]) for row in rows]) for key in rows[0]}


@torch.no_grad()
def roll_out(envs: list, network, critic, update: int) -> dict[str, torch.Tensor]:
    """A row for each frame of each play."""
    views = [env.reset(seed=TRACES * update + at // PLAYS)[0] for at, env in enumerate(envs)]
    frames, own_views, rewards = [], [], []
    while True:
        own_views.append([[each["observation"] for each in view.values()] for view in views])
        if not envs[0].agents:
            break
        seen = stacked([env.env.batch.observe(0) for env in envs])
        choice = choices(network, seen)
        action = choice.sample()
        frames.append(seen | {"action": action, "log_chance": choice.log_prob(action)})
        wishes = (dict(zip(envs[0].possible_agents, row, strict=True)) for row in action.tolist())
        views, earned, *_ = zip(
            *(env.step(each) for env, each in zip(envs, wishes, strict=True)), strict=True
        )
        rewards.append([list(each.values()) for each in earned])
    own, rewards = torch.from_numpy(np.array(own_views)).asinh(), np.array(rewards, np.float32)
    values, discounts = critic(own)[..., 0].numpy(), np.full((len(rewards), 1, 1), DISCOUNT, np.float32)
    excess = torch.from_numpy(advantages(rewards - rewards.mean(), values, discounts, GAE_LAMBDA))
    by_trace = excess.unflatten(1, (TRACES, PLAYS))
    lead = (by_trace - by_trace.mean(dim=2, keepdim=True)).flatten(1, 2)
    judged = {"own": own[:-1], "target": excess + torch.from_numpy(values[:-1]), "lead": lead / lead.std()}
    return {key: each.flatten(0, 1) for key, each in (stacked(frames) | judged).items()}


def loss_of(batch: dict[str, torch.Tensor], network, critic) -> torch.Tensor:
    ratio = (choices(network, batch).log_prob(batch["action"]) - batch["log_chance"]).exp()
    gain = torch.min(ratio * batch["lead"], ratio.clamp(1 - CLIP, 1 + CLIP) * batch["lead"]).mean()
    return (critic(batch["own"])[..., 0] - batch["target"]).square().mean() - gain


def main(clone: str, reward: str, out: str, learning_rate: float | str = LEARNING_RATE) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    began, start, curve = time.process_time(), Checkpoint.load(clone), []
    envs = [dc_gym.parallel_env("streams", reward=reward, scaled=True) for _ in range(TRACES * PLAYS)]
    network, validation = start.network, Validation(read_recipe("wishes").with_scenario(None))
    hidden = torch.nn.Linear(len(envs[0].features), 64), torch.nn.ReLU()
    critic = torch.nn.Sequential(*hidden, torch.nn.Linear(64, 1))
    optimizer = torch.optim.Adam([{"params": each.parameters()} for each in (network, critic)], CRITIC_RATE)
    for update in range(1, UPDATES + 1):
        rollout = roll_out(envs, network, critic, update)
        optimizer.param_groups[0]["lr"] = float(learning_rate) * schedule((update - 1) / UPDATES)
        for rows in torch.randperm(frames := len(rollout["lead"])).split(FRAMES_IN_A_BATCH):
            optimizer.zero_grad()
            loss_of({key: each[rows] for key, each in rollout.items()}, network, critic).backward()
            optimizer.step()
        if update % (UPDATES // 5) == 0:
            spent = {"steps": update * frames, "seconds": time.process_time() - began}
            curve.append(spent | validation.score(network))
            print(reward, curve[-1], flush=True)
    Checkpoint(network, start.objective, start.env, curve).save(out)


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
