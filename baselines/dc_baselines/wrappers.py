"""Environment wrappers that need a solver."""

from typing import Any, cast

import gymnasium

from dc_baselines.solver import checked_method, solve
from dc_gym.errors import InputError
from dc_gym.tasks.snapshot.env import AssociationEnv
from dc_gym.tasks.table import task_named


class StartFromSolver(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Begin each episode at a method's answer, for policies that improve an association.

    A seed gives the same instances as without the wrapper. An "association" in `reset`'s options still wins.

    Args:
        method: a method of `solve`, by default "gels" for WSR and "ospa" for PF.
        arguments: passed on to `solve`.

    Example:
        >>> import gymnasium
        >>> from dc_baselines import StartFromSolver, solve
        >>> env = StartFromSolver(gymnasium.make("dc_gym/WSR-v0"), "greedy")
        >>> observation, info = env.reset(seed=0)
        >>> bool((env.unwrapped.association == solve(env.unwrapped.instance, "greedy").association).all())
        True
    """

    def __init__(self, env: gymnasium.Env, method: str | None = None, **arguments: Any) -> None:
        if not isinstance(getattr(env, "unwrapped", None), AssociationEnv):
            raise InputError(
                f"StartFromSolver wraps a single dc_gym environment, not {env!r}. "
                "A vector environment takes start=, a function from an instance to an association"
            )
        gymnasium.utils.RecordConstructorArgs.__init__(self, method=method, **arguments)
        gymnasium.Wrapper.__init__(self, env)
        self._base = cast(AssociationEnv, env.unwrapped)
        objective = self._base.objective
        self._method = task_named(self._base.task).goal(objective).reference if method is None else method
        self._arguments = arguments
        if checked_method(self._method, objective, arguments).single_connectivity and objective == "wsr":
            raise InputError(f"{method} ignores minimum rates, so a WSR episode cannot start from its answer")

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Draw an instance, solve it, and begin at that answer."""
        result = self.env.reset(seed=seed, options=options)
        if options and options.get("association") is not None:
            return result
        instance, generator = self._base.instance, self.np_random.bit_generator
        association = solve(instance, self._method, self._base.objective, **self._arguments).association
        # The second reset must not use up the next episode's seed.
        before = generator.state
        result = self.env.reset(options={**(options or {}), "instance": instance, "association": association})
        generator.state = before
        return result
