"""What a comparison records. Journals name these fields: rename none, and give a new one a default."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Row:
    """What one training seed of a method did on one case.

    Attributes:
        method: Its name in the comparison.
        run: Which of the method's training seeds, from 0.
        instance: The case's number in the comparison.
        seed: The seed that the method was offered.
        error: Why it failed, or None. A failure serves nobody, and scores 0 or the worst score below that.
        value: The objective's own value, or the user's utility. In a snapshot under PF, a sum of logarithms.
        utility: What is compared: the value or, for that sum, the geometric mean rate of those in coverage.
        served: The users with a positive rate that, under WSR, meets their minimum. On a trace, in a frame.
        missed_minimums: Under WSR, the associated users who get less than their minimum.
        jain: Jain's index over all users, with a rate of 0 for those not served.
        seconds, cpu_seconds: Wall-clock and processor time from the case to its answer.
        evaluations: How many moves' gains the method says that it computed.
        bound: A bound on `value` that a built-in method proved.
        association: In a snapshot, each user's pico, or -1.
        rates: The rates of the users served, in Mbit/s. Over time, each one's mean over its stay.
        measures: The record's own measures and the user's metrics. None where undefined.
        over_time: On a trace, the utility of each of a few equal stretches of it.
        users: How many took part, served or not.
    """

    method: str
    run: int
    instance: int
    seed: int
    error: str | None = None
    value: float | None = None
    utility: float = 0.0
    served: int | float = 0
    missed_minimums: int = 0
    jain: float = 0.0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    evaluations: int | None = None
    bound: float | None = None
    association: list[int] = dataclasses.field(default_factory=list, repr=False)
    rates: list[float] = dataclasses.field(default_factory=list, repr=False)
    measures: dict[str, float | None] = dataclasses.field(default_factory=dict, repr=False)
    over_time: list[float] = dataclasses.field(default_factory=list, repr=False)
    users: int = 0

    @property
    def key(self) -> tuple[object, ...]:
        return self.method, self.run, self.instance


@dataclasses.dataclass(frozen=True)
class Case:
    """One instance, trace or episode of a comparison.

    Attributes:
        instance: Its number in the comparison.
        seed: The source's seed for it.
        digest: A hash of it.
        users, covered: How many users it has, and how many of them are in coverage. Over time, rows tell.
        bound: A value that no method exceeds. In a snapshot under PF, a value is a sum of logarithms.
        best_known: The best value that the suite knows, or that `milp` found while it proved the bound.
        seconds: How long a trace lasts.
        has_costs: Whether its tuples cost anything, so that a weighted sum rate can be negative.
    """

    instance: int
    seed: int
    digest: str
    users: int = 0
    covered: int = 0
    bound: float | None = None
    best_known: float | None = None
    seconds: float | None = None
    has_costs: bool = False

    @property
    def key(self) -> tuple[object, ...]:
        return (self.instance,)
