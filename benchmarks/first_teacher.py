"""The expert that `pf-downloads-v0` clones before PPO. Its card has the commands.

In band it pays to keep the macros silent, but only if nearly every file does so. PPO from nothing seldom
finds that, so it starts from `robust` as tuned for each band.
"""

import numpy as np

from dc_baselines.controllers.downloads.rules import Robust
from dc_gym import DOWNLOAD_FEATURES

OUT_OF_BAND, IN_BAND = (
    np.array([rule.weights().get(name, 0) for name in DOWNLOAD_FEATURES])
    for rule in (Robust(0.77, 0.46, 0.32, 0.57, 0.99), Robust(0.133, 3.227, 1.47, 1.238, 4.118))
)


def scores(observation: np.ndarray) -> np.ndarray:
    return observation @ (IN_BAND if observation[0, DOWNLOAD_FEATURES.index("in_band")] else OUT_OF_BAND)
