"""The record of the task of downloads."""

from dc_gym.envs.ids import EnvId
from dc_gym.tasks.downloads.columns import DOWNLOAD_FEATURES
from dc_gym.tasks.task import Goal, Mark, Measure, Task, later

_CLASSES = "dc_gym.tasks.downloads.env:DownloadEnv", "dc_gym.tasks.downloads.env:DownloadVectorEnv"

# The share of episodes in which the backlog kept growing. A stable method's does so now and then by chance.
_OFTEN = 0.25

DOWNLOADS = Task(
    name="downloads",
    unit="episode",
    kind="arrivals",
    argument="world",
    goals={
        "pf": Goal(
            "downloads",
            "robust",
            ("greedy", "max-sinr"),
            title="File throughput",
            quantity="geometric mean throughput",
            heading="geo. mean",
            unit="Mbit/s",
            note="Where energy has a price, the geometric mean is net of it.",
            least=0,
        )
    },
    ids=[EnvId("dc_gym/Downloads-v0", "pf", DOWNLOAD_FEATURES, "downloads", _CLASSES)],
    from_arrays=later("dc_gym.tasks.downloads.arrivals:Arrivals.from_arrays"),
    load=later("dc_gym.tasks.downloads.arrivals:Arrivals.load"),
    build=later("dc_gym.tasks.downloads.source:build"),
    start=later("dc_gym.tasks.downloads.simulation:start"),
    worlds={"downloads": {"name": "small"}, "downloads-57": {"name": "small", "rings": 2, "load_mbps": 70}},
    measures=[
        Measure("geometric_mean_mbps", "geo. mean throughput", column="throughput"),
        Measure("mean_mbps", "mean", column="mean"),
        Measure("p5_mbps", "5th percentile", column="p5"),
        Measure("p50_mbps", "median", column="p50"),
        Measure("p95_mbps", "95th percentile", column="p95"),
        Measure("delay_seconds", "delay, s", column="delay"),
        Measure("macro_busy", "% macros busy", ".0%", "macros"),
        Measure("pico_busy", "% picos busy", ".0%", "picos"),
        Measure("dropped", "% dropped", ".2%"),
        Measure("two_legs", "% on two legs", ".0%", "two-legs"),
        Measure("delivered", "% of bits delivered", ".1%"),
        Measure("watts", "watts", ".4g"),
        Measure("left_out", "% with no leg", ".2%", "left-out", if_any=True),
    ],
    marks=[
        Mark(
            "overloaded",
            "An overloaded method drops files, or its backlog keeps growing. It has no figure of its own, "
            "since it gets worse as the episodes get longer.",
            lambda means: means["dropped"] > 0 or means["overloaded"] >= _OFTEN,
        )
    ],
    user="file",
    rate="throughput",
    trade_offs={"energy_price": ("watts", "geometric_mean_mbps")},
    places=lambda arrivals: arrivals.offered.block(0, 0.0).position.T,
    rows=later("dc_gym.tasks.downloads.record:rows"),
)
