"""Stored datasets and specs name these two classes by this module."""

from dc_gym.tasks.frames.env import FrameEnv, FrameVectorEnv

__all__ = ["FrameEnv", "FrameVectorEnv"]
