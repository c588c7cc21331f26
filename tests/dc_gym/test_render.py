import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

from dc_baselines import solve
from dc_gym import InputError, Instance, plot, save_gif
from dc_gym.drawing import MACRO_COLOR, PICO_COLOR, picture

PLACES = {
    "user_position": [[10, 20], [60, 10], [90, 90]],
    "macro_position": [[0, 0]],
    "pico_position": [[50, 50]],
}


def network(**labels):
    """Under PF users 0 and 1 have a rate of 10 each: 0 from all of the macro, and 1 from all of the pico."""
    return Instance.from_rates([[10], [1], [5]], [[1], [10], [5]], [0], **labels)


def test_both_legs_of_each_link_are_drawn_and_idle_ones_are_dotted():
    ax = plot(network(**PLACES), [0, 0, -1], "pf")
    legs = {
        (to_hex(lines.get_color()[0]).upper(), lines.get_linestyle()[0][1] is None, *segment.ravel())
        for lines in ax.collections
        if isinstance(lines, LineCollection)
        for segment in lines.get_segments()
    }
    assert legs == {
        (MACRO_COLOR, True, 0, 0, 10, 20),
        (MACRO_COLOR, False, 0, 0, 60, 10),
        (PICO_COLOR, True, 50, 50, 60, 10),
        (PICO_COLOR, False, 50, 50, 10, 20),
    }
    assert ax.get_title() == "2 of 3 users, geometric mean rate 10.00 Mbit/s"


def test_without_positions_the_chart_has_each_users_share_of_each_cell():
    """Capped at 4 and 2, and with no rate from the pico, the users take 0.4 and 0.25 of the macro."""
    instance = Instance.from_rates([[10], [8]], [[0], [0]], [0], max_rate=[4, 2], macro_names=["$a_$"])
    given = Figure().add_subplot()
    assert plot(instance, [0, 0], ax=given) is given
    macro_bars = next(each for each in given.collections if isinstance(each, PolyCollection))
    pieces = [path.get_extents().intervalx for path in macro_bars.get_paths()]
    np.testing.assert_allclose(pieces, [[0, 0.4], [0.4, 0.65]])
    assert [label.get_text() for label in given.get_yticklabels()] == ["$a_$", "pico 0"]
    given.figure.draw_without_rendering()


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("labels", [PLACES, {}])
def test_at_the_width_of_a_column_nothing_is_cut_off_or_covered(labels, layout):
    figure = Figure(figsize=(3.5, 3.5), layout=layout)
    ax = plot(network(**labels), [0, 0, -1], "pf", ax=figure.add_subplot())
    figure.draw_without_rendering()
    for part in (ax.title, ax.get_legend(), ax.xaxis, ax.yaxis):
        assert figure.bbox.padded(1).count_contains(part.get_tightbbox().corners()) == 4
    assert not ax.get_legend().get_window_extent().overlaps(ax.xaxis.label.get_window_extent())


def test_a_solution_is_drawn_at_its_own_shares_and_objective():
    """Max-SINR halves the macro between two users. The allocator could not meet their minimums at all."""
    instance = Instance.from_rates([[8], [2]], [[1], [1]], [0], min_rate=50)
    ax = plot(instance, solve(instance, "max-sinr", "pf"))
    macro_bars = next(each for each in ax.collections if isinstance(each, PolyCollection))
    np.testing.assert_allclose([path.get_extents().width for path in macro_bars.get_paths()], [0.5, 0.5])
    assert ax.get_title() == "2 of 2 users, geometric mean rate 2.00 Mbit/s"
    assert "weighted sum rate 0.0" in plot(instance, solve(instance, "max-sinr")).get_title()


@pytest.mark.parametrize(
    "instance",
    [
        Instance.from_rates([[1]], np.zeros((1, 0)), [], user_position=[[0, 0]], macro_position=[[0, 0]]),
        network(**PLACES | {"user_position": [[np.nan, np.nan], [1, 1], [2, 2]]}),
        Instance.from_rates(np.ones((2, 1)), np.ones((2, 60)), np.zeros(60, int)),
    ],
    ids=["no pico, one point", "unknown position", "many cells"],
)
def test_a_frame_has_one_size_and_shows_the_association(instance):
    empty, full = (picture(instance, np.full(instance.n_users, pico)) for pico in (-1, 0))
    assert empty.shape == full.shape == (640, 640, 3)
    assert full.dtype == np.uint8
    assert (empty[60:] != full[60:]).any()


def test_an_episode_saves_as_a_gif(tmp_path):
    env = gym.make("dc_gym/WSR-v0", scenario=network(**PLACES), render_mode="rgb_array_list")
    env.reset(seed=0)
    env.step(0)
    frames = env.render()
    save_gif(frames, tmp_path / "episode.gif")
    with Image.open(tmp_path / "episode.gif") as gif:
        assert gif.n_frames == 2
        gif.seek(1)
        assert np.abs(np.asarray(gif.convert("RGB"), float) - frames[1]).mean() < 1
    with pytest.raises(InputError, match="already exists"):
        save_gif(frames, tmp_path / "episode.gif")


@pytest.mark.parametrize(("frames", "message"), [([], "empty"), ([None], "render_mode")])
def test_what_is_no_frames_is_refused(frames, message, tmp_path):
    with pytest.raises(InputError, match=message):
        save_gif(frames, tmp_path / "episode.gif")


def test_pyplot_is_left_alone():
    script = (
        "import sys, dc_gym; from dc_gym.drawing import picture;"
        "picture(dc_gym.Instance.from_rates([[1]], [[1]], [0]), [0]);"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
