"""PPO and cloning."""
