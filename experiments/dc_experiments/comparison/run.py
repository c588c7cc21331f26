"""Run several methods on the same cases."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dc_baselines.jobs import Progress
from dc_experiments.comparison.comparison import Comparison
from dc_experiments.reporting.files import working_folder
from dc_experiments.reporting.report import Report
from dc_gym.support import storage

_OF_A_RUN = ("out", "overwrite", "progress")


def compare(
    scenario: Any,
    methods: Mapping[str, Any] | Sequence[str],
    objective: str | None = None,
    instances: int | None = None,
    out: storage.PathLike | None = None,
    *,
    seed: int = 0,
    split: str = "test",
    seconds: float | None = None,
    evaluations: int | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    against: str | None = None,
    bound_seconds: float | None = None,
    bound: bool = True,
    utility: Callable[..., float] | None = None,
    metrics: Mapping[str, Callable[..., float]] | None = None,
    curves: Mapping[str, Any] | None = None,
    columns: Sequence[str] | None = None,
    drop: Sequence[str] = (),
    untuned: bool = False,
    seen: bool = False,
    jobs: int = 1,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Run every method on the same cases, check and score each answer, and return the report.

    Args:
        scenario: Anything that `dc_gym.scenario` or `dc_gym.world` takes, or a `suite`. Its cases are
            instances, traces or episodes of downloads.
        methods: Names and what they stand for: a built-in method, a shipped policy, a run's folder,
            "pkg.module:name", a function from instance to association, an `Agent` or a Stable-Baselines3
            model. A world also takes all that `dc_baselines.play` does. A list of these is the training seeds
            of one method. The task's reference and its standing opponents are added if absent.
        objective: "wsr" or "pf". By default the suite's or the world's, or else "wsr", if the methods serve
            it.
        instances: How many cases: 50 by default, or all of a suite or list, and at most 10,000. A repeat
            counts once.
        out: A folder for the report. An interrupted comparison resumes from it, and a finished one takes more
            methods. A method's stored rows are reused only if it is unchanged and a few of them replay.
        seed: Case `i` is `scenario.sample(10_000 * seed + i, split)`, so two seeds share no case.
        split: Tune on "validation", and keep "test" for the end.
        seconds, evaluations: A budget for each method that takes one, but the reference. Over time it is for
            each decision. Seconds add search to a policy.
        options: Keyword arguments by name, over the budget, as in `{"wsr": {"seconds": None}}`. `start`
            names a built-in method, whose time counts.
        against: The name that the others are measured against, if not the reference.
        bound_seconds: Time on each instance or frame for proving the optimum, or a tighter bound. By default
            WSR instances of up to 60 users get 5 s, and nothing else gets any.
        bound: False computes no bound, which on a large network can take longer than the methods.
        utility: Your own score, a function of a case and its record: an instance and its `Allocation`, or
            what `dc_baselines.play` takes and returns. Rules are tuned for it, and it goes to each solver
            that takes one. The shares stay the allocator's, and no bound is shown. In a snapshot, an answer
            that it gives -inf has failed.
        metrics: More columns: each name's function of a case and its record.
        curves: Your own learning curves by method, as `Report.add_curve` takes them.
        columns: Those of `table.tex`, as `Report.latex` takes them.
        drop: Methods whose rows `out` should forget first.
        untuned: Keep the rules' shipped settings on a world that they were not tuned for, under that label.
            By default they are tuned on its train split, once, and kept in the report and in your cache.
        seen: Allow a method that trained or was tuned on these cases, under that label.
        jobs, cluster: A number of processes, or the address of a Dask scheduler.
        overwrite: Start again. The report in `out` stays until the new one is whole.
        progress: Called with (done, total), for each tuning and then for the comparison.

    Example:
        >>> from dc_experiments import compare
        >>> def nobody(instance):
        ...     return [-1] * instance.n_users
        >>> report = compare("small", {"gels": "gels", "mine": nobody}, instances=3)
        >>> report.summary["mine"].of_reference
        Share(value=0.0, low=0.0, high=0.0)
        >>> report.summary["mine"].record
        (0, 0, 3)
    """
    comparison = Comparison(**{name: value for name, value in locals().items() if name not in _OF_A_RUN})
    comparison.check_names(None if out is None or overwrite else Path(out))
    with working_folder(out, overwrite, comparison.request) as folder:
        return comparison.run(folder, progress)
