"""The table of the kinds of policy. It names their code by path, so reading it loads none, and no torch."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dc_gym.tasks.task import later


class Rollout(NamedTuple):
    """The best association that a policy's play on one instance saw, and its value.

    Attributes:
        first_scores: (users, slots) the tuples' scores in the first pass, -inf where a tuple was not legal.
            A learned search's scores only order its moves, so it gives none.
        evaluations: the exact gains that a learned search computed.
    """

    association: np.ndarray
    value: float
    first_scores: np.ndarray | None = None
    evaluations: int = 0


class Trainer(NamedTuple):
    """One way to train a kind of policy.

    Attributes:
        learner: Its `training.learner.Learner`, as "module:name".
        recipe: The default recipe, whose name may hold "{objective}".
        finetune: The default for a run that starts from weights or from a clone, if that is another.
    """

    learner: str
    recipe: str | None = None
    finetune: str | None = None


class Kind(NamedTuple):
    """One kind of policy. Only `network` and the trainers may import torch.

    Attributes:
        tasks: Those that it plays. With none, it plays every task that `columns` does not refuse.
        columns: From a task and an objective to the names of what a new network reads, in lists by key.
        layers: From an `Architecture` and columns to the linear layers, as `Architecture.linear_layers`.
        network: From an `Architecture` and columns to a new torch module, which keeps both as attributes.
        trainers: By the name of their table in a recipe, the default first.
        rollouts: For single instances, as `graph.rollout.greedy_rollouts`.
        controller: Over time, from a `Checkpoint` to a controller with `act(view)`. In a task that has no
            viewer it is an `Agent`.
    """

    tasks: tuple[str, ...]
    columns: Callable[..., Any]
    layers: Callable[..., Any]
    network: Callable[..., Any]
    trainers: Mapping[str, Trainer]
    rollouts: Callable[..., Any] | None = None
    controller: Callable[..., Any] | None = None

    def plays(self, task: str) -> bool:
        return task in self.tasks or not self.tasks


_GRAPH = Kind(
    tasks=("snapshot", "frames"),
    columns=later("dc_agents.graph.layers:columns_for"),
    layers=later("dc_agents.graph.layers:linear_layers"),
    network=later("dc_agents.graph.network:TupleNetwork"),
    trainers={
        "ppo": Trainer("dc_agents.graph.ppo:GraphPPO", "build", "finetune"),
        "cloning": Trainer("dc_agents.graph.cloning:AnswerCloner"),
    },
    rollouts=later("dc_agents.graph.rollout:greedy_rollouts"),
    controller=later("dc_agents.graph.controller:controller"),
)

# A task's default is the first that plays it.
KINDS = {
    "lookahead": Kind(
        tasks=("frames",),
        columns=later("dc_agents.lookahead.controller:columns_for"),
        layers=later("dc_agents.lookahead.controller:linear_layers"),
        network=later("dc_agents.lookahead.network:LookaheadNetwork"),
        trainers={"ppo": Trainer("dc_agents.lookahead.ppo:LookaheadPPO", "lookahead-{objective}")},
        controller=later("dc_agents.lookahead.controller:controller"),
    ),
    "per-user": _GRAPH._replace(
        tasks=("frames",),
        trainers={
            "ppo": Trainer("dc_agents.graph.ppo:GraphPPO", "per-user", "finetune"),
            "cloning": Trainer("dc_agents.graph.cloning:PerUserCloner"),
        },
    ),
    "graph": _GRAPH,
    "learned-search": Kind(
        tasks=("snapshot",),
        columns=later("dc_agents.learned_search.rollout:columns_for"),
        layers=later("dc_agents.learned_search.rollout:linear_layers"),
        network=later("dc_agents.training.networks:Perceptron"),
        trainers={"evolution": Trainer("dc_agents.learned_search.evolution:Evolver", "{objective}-v1")},
        rollouts=later("dc_agents.learned_search.rollout:rollouts"),
    ),
    "scorer": Kind(
        tasks=(),
        columns=later("dc_agents.scorer.controller:columns_for"),
        layers=later("dc_agents.scorer.controller:linear_layers"),
        network=later("dc_agents.scorer.network:ScorerNetwork"),
        trainers={
            "ppo": Trainer("dc_agents.scorer.ppo:ScorerPPO", "scorer", "scorer-finetune"),
            "cloning": Trainer("dc_agents.training.in_env:StepCloner", "scorer"),
        },
        controller=later("dc_agents.scorer.controller:controller"),
    ),
}

# The wide random source that a recipe calls "family", by task.
FAMILIES = {
    "snapshot": later("dc_agents.learned_search.family:Family"),
    "frames": later("dc_agents.lookahead.family:WorldFamily"),
    "downloads": later("dc_agents.scorer.family:DownloadFamily"),
}

# As stored checkpoints, runs and recipes may spell them.
FORMER_NAMES = {"ascent": "learned-search", "sweep": "lookahead", "wishes": "per-user"}
