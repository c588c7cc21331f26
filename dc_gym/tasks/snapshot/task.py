"""The record of the snapshot task."""

from dc_gym.envs import columns
from dc_gym.envs.ids import EnvId
from dc_gym.tasks.task import Goal, Task, later

_CLASSES = "dc_gym.envs.single:AssociationEnv", "dc_gym.envs.vector:AssociationVectorEnv"

SNAPSHOT = Task(
    name="snapshot",
    unit="instance",
    kind="instance",
    argument="scenario",
    goals={
        "wsr": Goal("overload", "gels", ("local-search",)),
        "pf": Goal("small", "ospa", ("local-search",)),
    },
    ids=[
        EnvId("dc_gym/WSR-v0", "wsr", columns.SNAPSHOT, "snapshot", _CLASSES),
        EnvId("dc_gym/PF-v0", "pf", columns.SNAPSHOT, "snapshot", _CLASSES),
    ],
    from_arrays=later("dc_gym.instance:Instance.from_arrays"),
    load=later("dc_gym.instance:Instance.load"),
    build=later("dc_gym.scenarios.build:build"),
)
