"""Draw the README's film: `reserve` on the first half minute of a trace of `streams`.

python benchmarks/film.py
"""

from pathlib import Path

import gymnasium

import dc_baselines
import dc_gym

env = gymnasium.make("dc_gym/WSRFrames-v0", world={"name": "streams", "frames": 60}, render_mode="rgb_array")
env.reset(seed=0)
expert, pictures, truncated = dc_baselines.Expert("reserve"), [], False
while not truncated:
    truncated = env.step(expert.act(env))[3]
    pictures.append(env.render())
dc_gym.save_gif(pictures, Path(__file__).parents[1] / "docs" / "images" / "streams.gif", 6, overwrite=True)
