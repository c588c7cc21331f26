"""How a comparison puts a method to a case."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from dc_baselines.adapters import Solver
from dc_baselines.controllers.play import controller_of, play, utility_of
from dc_gym.tasks.table import task_named
from dc_gym.tasks.task import Record


@dataclasses.dataclass(frozen=True)
class Referee:
    """It plays each case. The `Opponents` of a task that has no simulation name a subclass."""

    task: str
    objective: str
    capacity: Any
    utility: Any = None

    def check(self, solvers: Iterable[Solver], case: Any) -> None:
        """Refuse too large a case, or a bad setting, which is the user's mistake and no method's failure."""
        start: Any = task_named(self.task).start
        start(case, self.objective)
        for solver in solvers:  # This also clears a controller's memory.
            controller_of(solver, self.task, self.objective)

    def warm_up(self, solver: Solver, case: Any, seed: int) -> None:
        """Pay for imports and compilation, in a call that is not timed."""
        self.answer(solver, case.shortened(), seed)

    def answer(self, solver: Solver, case: Any, seed: int) -> Any:
        """The part that is timed."""
        return play(case, solver, self.objective, seed=seed)

    def record(self, solver: Solver, case: Any, answer: Any) -> Record:
        return answer

    def own_scores(self, case: Any, record: Any) -> dict[str, float]:
        """The "value" and the "utility" of a record under the user's own utility."""
        return dict.fromkeys(["value", "utility"], utility_of(case, record, self.utility))
