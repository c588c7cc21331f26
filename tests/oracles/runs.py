"""A run's folder, without the training."""

from dc_agents import run_folder
from dc_agents.training.networks import Checkpoint


def save_policy(folder, network, objective, env=None, curve=()):
    run_folder.write_settings(folder, {"objective": objective, "env": env or {}})
    if curve:
        run_folder.write_curve(folder, curve)
    Checkpoint(network, objective, env or {}, curve).save(f"{folder}/{run_folder.BEST}")
