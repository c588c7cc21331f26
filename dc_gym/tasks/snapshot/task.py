"""The record of the snapshot task."""

from dc_gym.envs import columns
from dc_gym.envs.ids import EnvId
from dc_gym.tasks.task import Goal, Mark, Measure, Task, later

_CLASSES = "dc_gym.envs.single:AssociationEnv", "dc_gym.envs.vector:AssociationVectorEnv"
_RATES = "Rates are in Mbit/s, of the users served."

SNAPSHOT = Task(
    name="snapshot",
    unit="instance",
    kind="instance",
    argument="scenario",
    goals={
        "wsr": Goal(
            "overload",
            "gels",
            ("local-search",),
            title="Weighted sum rate",
            quantity="weighted sum rate",
            unit="Mbit/s",
            least=0,
        ),
        "pf": Goal(
            "small",
            "ospa",
            ("local-search",),
            title="Proportional fairness",
            quantity="geometric mean rate",
            heading="geo. mean",
            unit="Mbit/s",
            least=0,
            sums_logarithms=True,
        ),
    },
    ids=[
        EnvId("dc_gym/WSR-v0", "wsr", columns.SNAPSHOT, "snapshot", _CLASSES),
        EnvId("dc_gym/PF-v0", "pf", columns.SNAPSHOT, "snapshot", _CLASSES),
    ],
    from_arrays=later("dc_gym.instance:Instance.from_arrays"),
    load=later("dc_gym.instance:Instance.load"),
    build=later("dc_gym.scenarios.build:build"),
    measures=[
        Measure("served", "users served", ".1f"),
        Measure("missed_minimums", "missed minimum", ".1f", "missed", if_any=True),
        Measure("two_legs", "users on two legs", column="two-legs"),
        Measure("mean_rate", "mean rate", column="mean-rate", note=_RATES),
        Measure("rate_5th_percentile", "5th pct rate", column="5th-rate", note=_RATES),
        Measure("jain", "Jain's index", ".3f", note="Jain's index is over all users."),
    ],
    marks=[
        Mark(
            "no admission",
            "With no admission control, it takes in users whose minimums it then misses. So a lead over it "
            "is more than the gain of dual connectivity.",
            lambda means: means["missed_minimums"] > 0,
        )
    ],
    places=later("dc_gym.tasks.snapshot.record:places"),
    facts=later("dc_gym.tasks.snapshot.record:facts"),
    details=later("dc_gym.tasks.snapshot.record:details"),
    rows=later("dc_gym.tasks.snapshot.record:rows"),
)
