"""The default: a swarm that shares its budget with quasi-Newton descents and a covariance-adapting population."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxpso.base.arrays import argmin, best_of, count, indices, select, take
from jaxpso.base.frozen import Frozen
from jaxpso.base.types import Number
from jaxpso.core.search import Search
from jaxpso.core.settings import number, size
from jaxpso.methods.hybrid import descent, gradients
from jaxpso.methods.hybrid.budget import Budgets
from jaxpso.methods.hybrid.cma import CMA
from jaxpso.methods.hybrid.descent import Descent
from jaxpso.methods.hybrid.genetic import GeneticSearch
from jaxpso.parts.mutation import one_coordinate, some_coordinates
from jaxpso.parts.schedules import Coefficient, coefficient
from jaxpso.parts.swarm import Rows, Swarm
from jaxpso.parts.swarm_method import SwarmMethod

_SEARCHES = "swarm", "descent", "population", "exchange"
_SWARM, _DESCENT, _POPULATION, _EXCHANGE = range(4)
_CLOSING_GRADIENTS, _CLOSING_SHARE = 100, 8  # the last refinement gets so many, or one part in so many of the budget
_HOPELESS, _PATIENCE = 1e-3, 50  # the swarm's spread in value beside its gap to the best point; failures in a row


class HybridState(Frozen):
    swarm: Swarm  # the particles, and after them the probes
    descent: Descent | None
    population: CMA
    genetic: GeneticSearch | None  # for whole variables
    budgets: Budgets
    closing: Array


class HybridPSO(SwarmMethod):
    """A swarm that shares the budget with quasi-Newton descents and a covariance-adapting population.

        v = w v + s r (a - b) + c1 r1 (p - x) + c2 r2 (l - x)

    A particle moves so in a few random coordinates, and returns to p in the others; a and b are random personal bests.
    A quarter as many probes each draw one coordinate of the run's best point again. Descents and populations start from
    the best points that any part has found, and a part that improves the best point gets a larger share for a while.

    Settings, beside those of `SwarmMethod`, which also explains the symbols:
        inertia, cognitive, social: w, c1 and c2.
        scatter: s, which keeps the swarm from collapsing on a slope.
        informants: l is the best of so many random personal bests.
        descent, population: Their evaluations for each of the swarm's, while no part is gaining. 0 switches one off.
        exchange: The same for a genetic search among whole variables, times their share of all variables.

    Source: Our own; the manual's page on methods has the details.
    """

    swarm_size: int = 20
    inertia: Coefficient = coefficient(0.5)
    cognitive: Coefficient = coefficient(0.7)
    social: Coefficient = coefficient(1.35)
    scatter: Coefficient = coefficient(0.3)
    informants: int = size(5)
    descent: Number = number(1.0, least=0, most=1000)
    population: Number = number(2.5, least=0, most=1000)
    exchange: Number = number(12.0, least=0, most=1000)
    boundary: str = "bounce"
    max_speed: Number | None = 0.5

    def start(self, search: Search) -> HybridState:
        first, probes = super().start(search), max(self.swarm_size // 4, 1)
        position, velocity = (jnp.concatenate([rows, rows[:probes]]) for rows in (first.position, first.velocity))
        point = first.global_best
        return HybridState(
            swarm=Swarm.at(position, velocity, jnp.pad(first.value, (0, probes), constant_values=jnp.inf)),
            descent=Descent.ended_at(search, point) if descent.is_possible(search) else None,
            population=CMA.ended_at(search, point),
            genetic=None if search.problem.integral is None else GeneticSearch.empty(search),
            budgets=Budgets.none(search, len(_SEARCHES)),
            closing=jnp.zeros((), bool),
        )

    def advance(self, state: HybridState, search: Search) -> HybridState:
        whole = 0 if state.genetic is None else search.at(search.problem.integral).mean()
        weights = jnp.stack([search.at(one) for one in (1, self.descent, self.population, self.exchange * whole)])
        state = state.replace(budgets=state.budgets.granted(search, weights, self.swarm_size))
        if state.descent is not None:
            state = self.descended(self.with_final_descent(state, state.descent, search), search)
        if state.genetic is not None:
            budgets, genetic = state.budgets.spend(
                search, _EXCHANGE, lambda now: GeneticSearch.advanced(now, search), state.genetic
            )
            state = state.replace(budgets=budgets, genetic=genetic)
        budgets, population = state.budgets.spend(
            search, _POPULATION, lambda now: self.adapted(now, state.swarm, search), state.population
        )
        budgets, swarm = budgets.once(search, _SWARM, lambda now: self.swarmed(now, search), state.swarm)
        return state.replace(budgets=budgets, population=population, swarm=swarm)

    def with_final_descent(self, state: HybridState, running: Descent, search: Search) -> HybridState:
        """The last evaluations refine the best point.

        In the first half of that reserve the descent gets more of the budget, and in the second half all of it.
        """
        reserve = _CLOSING_GRADIENTS * (gradients.price(search) + 1) + 2 * state.population.size(search)
        reserve = jnp.where(self.descent > 0, jnp.minimum(reserve, search.problem.max_evals // _CLOSING_SHARE), 0)
        in_reserve, in_second_half = search.remaining < reserve, 2 * search.remaining < reserve
        unrefined = in_reserve & (search.ledger.best_score < running.refined)
        grant = jnp.where(in_second_half, search.remaining, unrefined * 5 * self.swarm_size)
        # A descent that is elsewhere is called off as the reserve begins, and at any time in its second half.
        called_off = unrefined & (state.budgets.finder != _DESCENT) & (~state.closing | in_second_half)
        return state.replace(
            descent=running.replace(ended=running.ended | called_off),
            budgets=state.budgets.replace(left=state.budgets.left + grant * (np.arange(len(_SEARCHES)) == _DESCENT)),
            closing=in_reserve,
        )

    def descended(self, state: HybridState, search: Search) -> HybridState:
        def trial(now: PyTree[Array]) -> Descent:
            others = state.swarm.personal_best[: self.swarm_size]
            return select(now.ended, now.restarted(search, others), now).advanced(search)

        budgets, running = state.budgets.spend(search, _DESCENT, trial, state.descent, descent.least_charge(search))
        return state.replace(budgets=budgets, descent=running)

    def adapted(self, population: CMA, swarm: Swarm, search: Search) -> CMA:
        def restarted(last: CMA) -> CMA:
            return last.restarted(search, take(swarm.personal_best, argmin(swarm.personal_value)))

        return search.when(population.ended, restarted, population, cheap=True).advanced(search)

    def swarmed(self, swarm: Swarm, search: Search) -> Swarm:
        """A personal value of +inf asks for a new place: always for a probe, and for all once the swarm has settled."""
        swarm = self.sweep(swarm, search)
        own = jnp.where(indices(len(swarm.position)) < self.swarm_size, swarm.personal_value, jnp.inf)
        best = own.min()
        alike = jnp.maximum(
            8 * jnp.finfo(search.dtype).eps * jnp.abs(best), _HOPELESS * (best - search.ledger.best_score)
        )
        settled = (2 * count(own - best <= alike) > self.swarm_size) | (
            swarm.failures[: self.swarm_size].min() > _PATIENCE
        )
        return swarm.replace(personal_value=jnp.where(settled, jnp.inf, own))

    def velocity(self, swarm: Swarm, rows: Rows, search: Search) -> Array:
        position, own = rows(swarm.position), rows(swarm.personal_best)
        drawn = search.integers(self.swarm_size, rows.size, 2 + self.informants)
        one, other, informant = (
            take(swarm.personal_best, who)
            for who in (drawn[:, 0], drawn[:, 1], best_of(swarm.personal_value, drawn[:, 2:]))
        )
        velocity = (
            search.at(self.inertia) * rows(swarm.velocity)
            + search.at(self.scatter) * (0.5 + search.uniform(rows.size, 1)) * (one - other)
            + search.at(self.cognitive) * self.pull(search, own, position)
            + search.at(self.social) * self.pull(search, informant, position)
        )
        return jnp.where(some_coordinates(search, rows.size), velocity, own - position)

    def displace(self, swarm: Swarm, rows: Rows, search: Search, velocity: Array) -> tuple[Array, Array]:
        """Half the probes reach over the whole range, and the others over ever less."""
        best, draws = search.best_point, search.uniform(rows.size, search.dim)
        reach = jnp.minimum((2 * search.uniform(rows.size, 1)) ** 4, 1) * search.span
        low, high = jnp.maximum(best - reach, search.lower), jnp.minimum(best + reach, search.upper)
        probe = jnp.where(one_coordinate(search, rows.size), low + draws * (high - low), best)
        placed = select(rows.particles < self.swarm_size, search.lower + draws * search.span, probe)
        moved = super().displace(swarm, rows, search, velocity)
        return select(rows(swarm.personal_value) == jnp.inf, (placed, jnp.zeros_like(velocity)), moved)

    def particles(self, state: HybridState) -> Swarm:
        return Swarm.at(
            *(rows[: self.swarm_size] for rows in (state.swarm.position, state.swarm.velocity, state.swarm.value))
        )

    def traces(self, state: HybridState, search: Search) -> dict[str, Array]:
        spent = state.budgets.spent
        shares = {
            f"{name}_share": part / jnp.maximum(spent.sum(), 1) for name, part in zip(_SEARCHES, spent, strict=True)
        }
        return shares | {"population_size": search.at(state.population.size(search))}
