"""The opponents for downloads."""

import math
from pathlib import Path
from typing import Any

from dc_baselines.controllers.downloads import rules
from dc_baselines.controllers.downloads.reassign import Reassign
from dc_baselines.controllers.table import Opponents
from dc_gym.engine.association import as_association
from dc_gym.errors import InputError
from dc_gym.scenarios.connectivity import single_connectivity
from dc_gym.tasks.downloads.present import Present

# As many as eight episodes of `downloads` have.
_FILES_IN_A_GENERATION = 8000
_LEAST_SHARE = 1e-9


class AskSolver:
    """A PF solver answers `Present.instance`, and the newcomer takes the legs that have a share there."""

    def __init__(self, solver: Any, seed: int) -> None:
        self._solver, self._seed = solver, seed

    def act(self, present: Present) -> int:
        instance, number = present.instance, int(present.number[-1])
        if present.rules.connectivity == "single":
            instance = single_connectivity(instance)
        solution = self._solver(instance, "pf", seed=self._seed + number)
        pico = as_association(instance, solution.association)[-1]
        macro = instance.parent[pico] if solution.macro_share[-1] > _LEAST_SHARE else -1
        pico = pico if solution.pico_share[-1] > _LEAST_SHARE else -1
        is_wanted = (present.action_macro == macro) & (present.action_pico == pico)
        if not is_wanted.any():
            raise InputError(f"{self._solver.source} gives file {number} no share of a leg that it can have")
        return int(is_wanted.argmax())


OPPONENTS = Opponents(
    rules={
        "max-sinr": rules.Strongest,
        "biased": rules.Biased,
        "load-aware": rules.LoadAware,
        "threshold": rules.Threshold,
        "greedy": rules.Greedy,
        "selfish": rules.Selfish,
        "considerate": rules.Considerate,
        "robust": rules.Robust,
        "reassign": Reassign,
    },
    tuned=Path(__file__).with_name("tuned"),
    adapt=AskSolver,
    upper=("reassign",),
    length="files",
    tuning_cases=lambda world: min(math.ceil(_FILES_IN_A_GENERATION / world.capacity.files), 32),
)
