"""What a policy is measured against, and learns from: solvers, bounds, experts and datasets."""

from typing import TYPE_CHECKING

from dc_gym.support.exports import lazy_exports

if TYPE_CHECKING:
    from dc_baselines.agent import Agent
    from dc_baselines.bounds import upper_bound
    from dc_baselines.clusters import solve_in_clusters
    from dc_baselines.controllers.frames.ceiling import ceiling
    from dc_baselines.controllers.frames.shared_policy import SharedPolicy
    from dc_baselines.controllers.play import play
    from dc_baselines.controllers.tuning import tune
    from dc_baselines.datasets.export import export_dataset
    from dc_baselines.datasets.write import make_dataset
    from dc_baselines.experts.expert import Expert
    from dc_baselines.methods.gels import admission_control_holds
    from dc_baselines.solution import Solution
    from dc_baselines.solver import solve
    from dc_baselines.wrappers import StartFromSolver

__all__ = [
    "Agent",
    "Expert",
    "SharedPolicy",
    "Solution",
    "StartFromSolver",
    "admission_control_holds",
    "ceiling",
    "export_dataset",
    "make_dataset",
    "play",
    "solve",
    "solve_in_clusters",
    "tune",
    "upper_bound",
]

__getattr__, __dir__ = lazy_exports(__name__)
