"""A run's folder, without the training."""

from dc_agents import run_folder
from dc_agents.checkpoint import Checkpoint
from dc_agents.training.networks import weights_of


def save_policy(folder, network, objective, env=None, curve=()):
    run_folder.write_settings(folder, {"objective": objective, "env": env or {}})
    if curve:
        run_folder.write_curve(folder, curve)
    Checkpoint(weights_of(network), "snapshot", objective, env or {}, curve).save(
        f"{folder}/{run_folder.BEST}"
    )
