"""Finding a point that is good on average under noise, and its mean value. The luckiest draw is neither."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxpso.base import random
from jaxpso.base.arrays import count, indices, select, take
from jaxpso.base.types import Counter, Flag, Points, Values
from jaxpso.core.ledger import Ledger
from jaxpso.core.method import Method, cast
from jaxpso.core.problem import Problem
from jaxpso.core.scores import feasible_first
from jaxpso.core.search import Search
from jaxpso.core.state import State
from jaxpso.parts.ranking import order

_CONTESTANTS, _ROUNDS = 32, 5  # which halve them down to one
_RESCORED_EVERY = 4  # steps


def reserve(problem: Problem) -> Counter:
    """The evaluations that are held back for the end: a tenth, but more of a small budget."""
    return jnp.maximum(problem.max_evals // 10, jnp.minimum(problem.max_evals // 4, 200))


def doubting_luck(method: Method, state: State, problem: Problem, live: Flag) -> State:
    """After a step: now and then the swarm's memory is drawn again, and a target counts only if it holds on average."""
    search = Search(
        problem.replace(valid=state.valid), state.ledger, random.fold(state.key, -3 - state.steps), live=live
    )
    due = state.steps % _RESCORED_EVERY == 0
    if problem.target is not None and not problem.objectives:
        search.problem = problem.replace(valid=state.valid, target=None)
    swarm = search.when(due, lambda swarm: cast(method, problem).denoised(swarm, search), state.swarm)
    if problem.target is not None and not problem.objectives:
        search.when(search.ledger.reached_target(problem), lambda _: _confirm(search), None)
    return state.replace(swarm=swarm, ledger=search.ledger).with_status(problem)


def _confirm(search: Search) -> None:
    """The best value becomes an upper bound of its point's mean, two standard errors above fresh draws."""
    before = search.ledger
    draws = search.submit(jnp.tile(search.best_point, (_CONTESTANTS, 1)), boxed=False, repair=False).values
    bound = jnp.nan_to_num(draws.mean() + 2 * draws.std() / math.sqrt(len(draws)), nan=jnp.finfo(draws.dtype).max)
    search.ledger = before.replace(
        evals=search.ledger.evals, halted=search.ledger.halted, best_value=bound, best_score=bound
    )


class _Race(NamedTuple):
    points: Points
    totals: Float[Array, "rows 3"]  # of the values, the violations and the draws that had a value
    stage: Counter  # the rounds, and then the winner's own draws
    stalled: Flag


def raced(method: Method, state: State, problem: Problem, draws: Counter) -> State:
    """Spend so many draws on the method's candidates, by successive halving (Karnin, Koren and Somekh 2013).

    The last quarter goes to the winner alone. Its mean is the result, and is unbiased since it chose nothing.
    """
    search = Search(
        problem.replace(valid=state.valid, target=None), state.ledger, random.fold(state.key, jnp.int32(-2))
    )
    found = jnp.concatenate([cast(method, problem).candidates(state.swarm, search), search.best_point[None]])
    rounds = min(math.ceil(math.log2(len(found))), _ROUNDS)
    row, began, each = indices(2**rounds), state.evals, draws * 3 // (4 * max(rounds, 1))

    def heat(now: _Race) -> _Race:
        end = began + jnp.where(now.stage < rounds, (now.stage + 1) * each, draws)
        runner = row % (len(row) >> now.stage)
        batch = search.submit(take(now.points, runner), row < end - search.ledger.evals)
        known, violations = batch.values < jnp.inf, 0 * batch.scores if batch.violations is None else batch.violations
        more = select(known, jnp.stack([batch.values, violations, search.at(known)], axis=1), search.at(0.0))
        totals = now.totals + jnp.sum(jnp.where((runner == row[:, None])[..., None], more, 0), axis=1)
        now = now._replace(points=select(batch.counted & (runner == row), batch.points, now.points), totals=totals)
        over = (search.ledger.evals >= end) | ~jnp.any(batch.counted)
        return select(over & (now.stage < rounds), _halved(now, rounds), now._replace(stalled=over))

    points = jnp.resize(found[: len(row)], (len(row), search.dim))
    start = _Race(points, jnp.zeros((len(row), 3), search.dtype), jnp.int32(0), draws <= 0)
    last = search.loop(lambda now: ~now.stalled, heat, start)
    return state.replace(ledger=_with_estimate(search, last))


def _means(totals: Array) -> tuple[Values, Values]:
    values, violations = (jnp.where(totals[:, 2] > 0, total / totals[:, 2], jnp.inf) for total in totals.T[:2])
    return values, violations


def _halved(race: _Race, rounds: int) -> _Race:
    """The better half of those still running comes first. The winner starts with a clean sheet."""
    running = indices(len(race.points)) < len(race.points) >> race.stage
    ranked = order(jnp.where(running, feasible_first(*_means(race.totals), None), jnp.inf))
    totals = jnp.where(race.stage + 1 < rounds, take(race.totals, ranked), 0)
    return _Race(take(race.points, ranked), totals, race.stage + 1, jnp.zeros((), bool))


def _with_estimate(search: Search, race: _Race) -> Ledger:
    """If the winner got no draw with a value, the luckiest stays."""
    ledger, problem, (values, violations) = search.ledger, search.problem, _means(race.totals[:1])
    scores = feasible_first(values, violations, None) if problem.constrained else values
    best = {
        "best_x": problem.decoded(race.points[0]),
        "best_value": values[0],
        "best_score": scores[0],
        "violation": violations[0],
    }
    if ledger.coordinates is not None:
        best["coordinates"] = race.points[0]
    if ledger.best_at is not None and problem.history_evals is not None:
        best["best_at"] = jnp.where(
            (problem.history_evals >= ledger.evals) & (violations[0] == 0), values[0], ledger.best_at
        )
    return ledger.replace(**select(values[0] < jnp.inf, best, {name: getattr(ledger, name) for name in best}))


def averaged_front(state: State, problem: Problem, draws: Counter) -> State:
    """Each point of a front gets the mean of as many fresh draws, and those that are then dominated leave it."""
    search = Search(
        problem.replace(valid=state.valid, target=None), state.ledger, random.fold(state.key, jnp.int32(-2))
    )
    front = state.swarm.front

    def draw(_: Counter, totals: tuple[Array, Values]) -> tuple[Array, Values]:
        again = front.rescored(search)
        return totals[0] + select(again.valid, again.values, search.at(0.0)), totals[1] + again.valid

    turns = (draws + count(front.valid) - 1) // jnp.maximum(count(front.valid), 1)
    totals, counts = search.repeat(
        turns * jnp.any(front.valid), draw, (jnp.zeros_like(front.values), jnp.zeros_like(front.violations))
    )
    means = front.replace(values=totals / jnp.maximum(counts, 1)[:, None]).only(counts > 0)
    front = select(jnp.any(counts > 0), means.only(means.undominated()), front)
    return state.replace(ledger=search.ledger, swarm=state.swarm.replace(front=front))
