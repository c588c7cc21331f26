"""A run's folder, without the training."""

from dc_agents.model import checkpoint


def save_policy(folder, network, objective, env=None, curve=()):
    checkpoint.write_settings(folder, {"objective": objective, "env": env or {}})
    if curve:
        checkpoint.write_curve(folder, curve)
    checkpoint.Checkpoint(network, objective, env or {}, curve).save(f"{folder}/{checkpoint.BEST}")
