"""The record of the task over frames."""

from dc_gym.envs import columns
from dc_gym.envs.ids import EnvId
from dc_gym.tasks.task import Goal, Measure, Task, later

_CLASSES = "dc_gym.envs.frames.env:FrameEnv", "dc_gym.envs.frames.env:FrameVectorEnv"

FRAMES = Task(
    name="frames",
    unit="trace",
    kind="trace",
    argument="world",
    goals={
        "wsr": Goal(
            "streams",
            "reserve",
            ("gels",),
            title="Weighted sum rate",
            quantity="net utility",
            unit="Mbit/s",
            note="The utility is net of the costs of changes and stalls.",
            is_net=True,
        ),
        "pf": Goal(
            "moving",
            "reserve",
            ("ospa",),
            title="Proportional fairness",
            quantity="geometric mean rate",
            heading="geo. mean",
            unit="Mbit/s",
            note="The utility is net of the costs of changes.",
            least=0,
        ),
    },
    ids=[
        EnvId("dc_gym/WSRFrames-v0", "wsr", columns.FRAMES, "frames", _CLASSES),
        EnvId("dc_gym/PFFrames-v0", "pf", columns.FRAMES, "frames", _CLASSES),
    ],
    from_arrays=later("dc_gym.tasks.frames.trace:Trace.from_arrays"),
    load=later("dc_gym.tasks.frames.trace:Trace.load"),
    build=later("dc_gym.tasks.frames.source:build"),
    start=later("dc_gym.tasks.frames.simulation:Simulation"),
    worlds={
        "streams": {"name": "overload"},
        "streams-57": {"name": "overload-57"},
        "moving": {
            "name": "small",
            "objective": "pf",
            "stay_seconds": "inf",
            "report_delay": 1,
            "report_error_db": 2,
        },
    },
    measures=[
        Measure("delivered_mbps", "delivered Mbit/s", ".4g", "delivered"),
        Measure("stalls_per_admission", "stalls per admission", ".2g", "stalls", if_any=True),
        Measure("served at *", "% served at *", ".1%", "speeds"),
        Measure("changes_per_minute", "changes a minute", column="changes"),
        Measure("ping_pongs", "% ping-pongs", ".1%", "ping-pongs"),
    ],
    rate="mean rate over a user's stay",
    timed=Measure("frame_ms", "a frame"),
    ceiling="The ceiling bounds each frame alone, with true rates, all tuples and no gaps or costs.",
    places=later("dc_gym.tasks.frames.account:places"),
    facts=lambda trace: {"seconds": float(trace.n_frames * trace.rules.frame_seconds)},
    details=later("dc_gym.tasks.frames.account:details"),
    rows=later("dc_gym.tasks.frames.account:rows"),
)
