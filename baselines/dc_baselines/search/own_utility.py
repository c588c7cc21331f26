"""Local search and annealing for a user's own utility.

It need not fall apart by macro, and no price bounds its gains. So each move is scored by calling it.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from dc_baselines.search.budget import Budget
from dc_baselines.solution import Solution
from dc_gym.engine.association import association_of, slots_of
from dc_gym.engine.core import Engine, set_slots
from dc_gym.engine.gains import move_gain
from dc_gym.engine.state import NONE
from dc_gym.instance import Instance
from dc_gym.utility import Scorer, Utility

_RELATIVE_TOLERANCE = 1e-9
_SWAP = 0.4  # How often a free user's tuple is swapped in, though it might fit.
_FIRST_EFFORT, _MOST_EFFORT = 6, 60  # Evaluations for each tuple: in the first cooling, and at most.
_SAMPLED_MOVES = 50
_HEAT = 0.5  # The first temperature, as a share of the median loss of the sampled moves.


class OwnSearch:
    """A search from `start`, which is first made to keep the utility's rules if that can be done simply."""

    def __init__(
        self, instance: Instance, objective: str, utility: Utility, start: ArrayLike, budget: Budget
    ) -> None:
        self._instance, self._objective, self._budget = instance, objective, budget
        self._state = Engine(instance, objective, start).state
        self._scorer = scorer = Scorer(utility, instance, self._state)
        scorer.thin()
        if scorer.serves_everyone:
            scorer.complete()
        self._macro = self._state.tuples["macro"].astype(np.int64)
        self._value, self._evaluations = scorer.after(), 0
        self._best, self._best_value = association_of(self._state), self._value

    def solution(self) -> Solution:
        """The best association seen, with its utility as the value."""
        if self._best_value == -math.inf:
            raise self._scorer.refusal("for every association that the search tried. Give it a start")
        found = Solution.from_association(self._instance, self._best, self._objective)
        return dataclasses.replace(found, value=self._best_value, evaluations=self._evaluations)

    def climb(self) -> None:
        """Each user in turn takes its best move, until none gains."""
        users, idle = self._instance.n_users, 0
        for user in itertools.cycle(range(users)):
            if idle == users or self._is_spent():
                return
            best, highest = None, self._to_beat(self._value)
            for move in self._moves_of(user):
                if not self._is_spent() and (value := self._score(*move)) > highest:
                    best, highest = move, value
            idle = idle + 1 if best is None else 0
            if best is not None:
                self._take(*best, highest)

    def anneal(self, weight: np.ndarray, seed: int, factor: float) -> None:
        """Cool to zero again and again, each time from the best so far and for longer."""
        if not weight.any():
            return
        rng = np.random.default_rng(seed)
        moves = self._random_moves(weight, rng)
        sampled = [self._score(*next(moves)) for _ in range(_SAMPLED_MOVES) if not self._is_spent()]
        losses = [loss for value in sampled if 0 < (loss := self._value - value) < math.inf]
        hottest = factor * _HEAT * float(np.median(losses)) if losses else 0.0
        for cooling in itertools.count(1):
            length = int(np.count_nonzero(weight)) * min(_FIRST_EFFORT * cooling, _MOST_EFFORT)
            for step, chance in enumerate(rng.random(length).tolist()):
                if self._is_spent():
                    return
                floor = self._value + hottest * (1 - step / length) ** 2 * math.log1p(-chance)
                value = self._score(*(move := next(moves)))
                # While a rule is broken, any move that the minimum rates allow may be a way out.
                is_lost = self._value == -math.inf and move_gain(self._state, *move) > -math.inf
                if is_lost or (value >= floor and value > -math.inf):
                    self._take(*move, value)
            if self._best_value > -math.inf:
                set_slots(self._instance, self._state, slots_of(self._instance, self._best))
                self._value = self._best_value

    def _is_spent(self) -> bool:
        return self._evaluations >= self._budget.evaluations or not self._budget.left

    def _score(self, leaving: int, entering: int) -> float:
        self._evaluations += 1
        return self._scorer.after(leaving, entering)

    def _take(self, leaving: int, entering: int, value: float) -> None:
        self._scorer.apply(leaving, entering)
        self._value = value
        if value > self._to_beat(self._best_value):
            self._best, self._best_value = association_of(self._state), value

    @staticmethod
    def _to_beat(value: float) -> float:
        return value + _RELATIVE_TOLERANCE * abs(value) if value > -math.inf else value

    def _members_beside(self, index: int) -> np.ndarray:
        held = self._scorer.held
        return held[(held != NONE) & (self._macro[held] == self._macro[index])]

    def _moves_of(self, user: int) -> Iterator[tuple[int, int]]:
        """To any other tuple or to none. A free user may also replace one at the same macro."""
        held = int(self._scorer.held[user])
        if held != NONE and not self._scorer.serves_everyone:
            yield held, NONE
        for index in self._scorer.tuples_of(user):
            if index != held:
                yield held, index
            if held == NONE:
                yield from ((member, index) for member in self._members_beside(index).tolist())

    def _random_moves(self, weight: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[int, int]]:
        """The same moves, with the tuple drawn by `weight`. Drawing a held tuple moves its user away."""
        scorer, chances = self._scorer, weight / weight.sum()
        while True:
            drawn = rng.choice(len(weight), 256, p=chances).tolist()
            for index, chance in zip(drawn, rng.random(len(drawn)).tolist(), strict=True):
                user = index // scorer.slots
                held = int(scorer.held[user])
                if held == index:
                    others = [each for each in scorer.tuples_of(user) if each != held]
                    yield held, others[int(chance * len(others))] if scorer.serves_everyone else NONE
                elif held == NONE and chance < _SWAP and len(members := self._members_beside(index)):
                    yield int(members[int(chance / _SWAP * len(members))]), index
                else:
                    yield held, index
