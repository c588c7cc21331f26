"""The record of the task over frames."""

from dc_gym.envs import columns
from dc_gym.envs.ids import EnvId
from dc_gym.tasks.task import Goal, Task, later

_CLASSES = "dc_gym.envs.frames.env:FrameEnv", "dc_gym.envs.frames.env:FrameVectorEnv"

FRAMES = Task(
    name="frames",
    unit="trace",
    kind="trace",
    argument="world",
    goals={"wsr": Goal("streams", "reserve", ("gels",)), "pf": Goal("moving", "reserve", ("ospa",))},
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
)
