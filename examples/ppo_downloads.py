"""PPO on `dc_gym/Downloads-v0` in one file, in the style of CleanRL: copy it, and change anything.

    python examples/ppo_downloads.py --total-timesteps 500000 --out report

It needs torch. At the end it compares the greedy policy with the rules, on episodes that it never saw.
"""

import argparse
from dataclasses import asdict, dataclass

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Categorical

import dc_gym
from dc_experiments import compare


@dataclass
class Args:
    world: str = "downloads"  # A world's name, or a TOML file of its settings.
    seed: int = 0
    total_timesteps: int = 500_000
    num_envs: int = 128
    num_steps: int = 64  # Of each copy, between two updates.
    num_minibatches: int = 8
    update_epochs: int = 2
    learning_rate: float = 5e-3  # It falls to 0 over the run.
    gamma: float = 0.95
    gae_lambda: float = 0.8
    clip_coef: float = 0.2
    ent_coef: float = 0.0
    vf_coef: float = 0.5
    max_grad_norm: float = 1.0
    test_episodes: int = 50
    out: str = ""  # A folder for the report.


class Agent(nn.Module):
    """The observation has a row for each action, so one small network scores every row."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(features, 32), nn.ReLU(), nn.Linear(32, 1))
        self.critic = nn.Sequential(nn.Linear(features, 64), nn.ReLU(), nn.Linear(64, 1))

    def policy(self, observation: Tensor) -> Categorical:
        return Categorical(logits=self.actor(observation)[..., 0])

    def value(self, observation: Tensor) -> Tensor:
        return self.critic(observation.mean(dim=-2))[..., 0]

    @torch.no_grad()
    def scores(self, observation: np.ndarray) -> np.ndarray:
        """What `compare` takes: it plays the action of the highest score."""
        return self.actor(torch.from_numpy(observation))[:, 0].numpy()


def train(args: Args) -> Agent:
    torch.manual_seed(args.seed)
    envs = gym.make_vec(
        "dc_gym/Downloads-v0",
        args.num_envs,
        world=args.world,
        autoreset_mode=gym.vector.AutoresetMode.SAME_STEP,
    )
    agent = Agent(len(dc_gym.DOWNLOAD_FEATURES))
    optimizer = torch.optim.Adam(agent.parameters(), args.learning_rate)

    shape = args.num_steps, args.num_envs
    observations = torch.zeros(shape + envs.single_observation_space.shape)
    actions = torch.zeros(shape, dtype=torch.long)
    log_probs, rewards, dones, advantages = torch.zeros(4, *shape)
    values = torch.zeros(args.num_steps + 1, args.num_envs)

    observation = torch.from_numpy(envs.reset(seed=args.seed)[0])
    iterations = max(args.total_timesteps // actions.numel(), 1)
    for iteration in range(iterations):
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - iteration / iterations)

        # Play. The rewards are scaled so that a return is about as large as one of them was.
        with torch.no_grad():
            for step in range(args.num_steps):
                policy = agent.policy(observation)
                observations[step], actions[step] = observation, policy.sample()
                log_probs[step], values[step] = policy.log_prob(actions[step]), agent.value(observation)
                next_observation, reward, terminated, _, info = envs.step(actions[step].numpy())
                rewards[step] = torch.from_numpy(reward) * (1 - args.gamma)
                observation, dones[step] = torch.from_numpy(next_observation), torch.from_numpy(terminated)
                if terminated.any():
                    utility = info["final_info"]["utility"][terminated].mean()
                    print(f"update {iteration + 1} of {iterations}: {utility:.1f} Mbit/s")
            values[-1] = agent.value(observation)

        # Estimate the advantages. No episode is ever truncated, so nothing follows one that is done.
        later = torch.zeros(args.num_envs)
        for step in reversed(range(args.num_steps)):
            discount = args.gamma * (1 - dones[step])
            surprise = rewards[step] + discount * values[step + 1] - values[step]
            advantages[step] = later = surprise + discount * args.gae_lambda * later
        returns = advantages + values[:-1]

        # Learn.
        batch = [each.flatten(0, 1) for each in (observations, actions, log_probs, advantages, returns)]
        for _ in range(args.update_epochs):
            for rows in torch.randperm(actions.numel()).chunk(args.num_minibatches):
                seen, taken, old_log_prob, advantage, target = (each[rows] for each in batch)
                policy = agent.policy(seen)
                ratio = (policy.log_prob(taken) - old_log_prob).exp()
                clipped = ratio.clamp(1 - args.clip_coef, 1 + args.clip_coef)
                advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
                policy_loss = -torch.min(ratio * advantage, clipped * advantage).mean()
                value_loss = (agent.value(seen) - target).square().mean()

                optimizer.zero_grad()
                (policy_loss + args.vf_coef * value_loss - args.ent_coef * policy.entropy().mean()).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), args.max_grad_norm)
                optimizer.step()
    envs.close()
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in asdict(Args()).items():
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=type(default), default=default, help="%(default)s"
        )
    args = Args(**vars(parser.parse_args()))
    torch.set_num_threads(1)  # The networks are too small to gain from more.
    methods = {"ppo": train(args).scores, "greedy": "greedy", "robust": "robust"}
    report = compare(args.world, methods, instances=args.test_episodes, out=args.out or None)
    print(report)
