"""The adaptive hierarchical swarm (Janson and Middendorf 2005; Montes de Oca 2006, 2.3.6)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpso.core.arrays import best_of, indices, take
from jaxpso.core.search import Search
from jaxpso.core.settings import number, size
from jaxpso.core.types import Number
from jaxpso.parts.flight import CONSTRICTED_PULL, CONSTRICTION, SwarmMethod
from jaxpso.parts.ranking import inverse
from jaxpso.parts.schedules import Coefficient, coefficient
from jaxpso.parts.swarm import Rows, Swarm


class Tree(NamedTuple):
    """Node 0 is the root and its own parent. Rows of `children` are padded with the first child, or a leaf itself."""

    parent: Any
    depth: Any
    children: Any


class TreeSwarm(Swarm):
    occupant: Array  # the particle at each node
    superior: Array  # the particle above each particle


class AHPSO(SwarmMethod):
    """Particles sit in a tree and follow their parent. Better ones rise, and the tree narrows over time.

        v = w v + c1 r1 (p - x) + c2 r2 (p_parent - x)

    Settings, beside those of `SwarmMethod`, which also explains the symbols:
        inertia, cognitive, social: w, c1 and c2.
        degree, min_degree: A node's children at first and at last.
        degree_step, adapt_every: The degree falls by this much, after so many evaluations a particle.

    Source: Janson and Middendorf (2005), as in Montes de Oca, "On the Performance of Particle Swarm Optimizers" (2006),
    2.3.6.
    """

    inertia: Coefficient = coefficient(CONSTRICTION)
    cognitive: Coefficient = coefficient(CONSTRICTED_PULL)
    social: Coefficient = coefficient(CONSTRICTED_PULL)
    degree: int = size(20, least=2)
    min_degree: int = size(2, least=2)
    degree_step: int = size(3)
    adapt_every: Number = number(1000, least=1)

    def check(self) -> None:
        if self.min_degree > self.degree:
            raise ValueError(f"min_degree ({self.min_degree}) must not exceed degree ({self.degree})")

    @property
    def degrees(self) -> list[int]:
        return [*range(self.degree, self.min_degree, -self.degree_step), self.min_degree]

    def stage(self, search: Search) -> Array:
        stage = search.evals.astype(search.dtype) / (self.adapt_every * self.swarm_size)
        return jnp.minimum(stage, len(self.degrees) - 1).astype(jnp.int32)

    def start(self, search: Search) -> TreeSwarm:
        everyone = indices(self.swarm_size)
        return super().start(search).extended(TreeSwarm, occupant=everyone, superior=everyone)

    def advance(self, swarm: TreeSwarm, search: Search) -> TreeSwarm:
        trees = narrowing_trees(self.swarm_size, self.degrees)
        tree = Tree(*(take(jnp.asarray(table), self.stage(search)) for table in trees))
        occupant = promoted(tree, swarm.occupant, swarm.personal_value, search, int(trees.depth.max()))
        superior = take(take(occupant, tree.parent), inverse(occupant))
        return self.sweep(swarm.replace(occupant=occupant, superior=superior), search)

    def velocity(self, swarm: TreeSwarm, rows: Rows, search: Search) -> Array:
        own = self.guided(swarm, rows, search, self.inertia, self.cognitive, rows(swarm.personal_best))
        parent_best = take(swarm.personal_best, rows(swarm.superior))
        return own + search.at(self.social) * self.pull(search, parent_best, rows(swarm.position))

    def traces(self, swarm: TreeSwarm, search: Search) -> dict[str, Array]:
        return {"degree": take(jnp.asarray(self.degrees, jnp.int32), self.stage(search))}


def promoted(tree: Tree, occupant: Array, personal_value: Array, search: Search, deepest: int) -> Array:
    """From the top down, swap each node with its best child, if that child is better."""
    # No swap reaches a node's children before its own turn, so the best one is known from the start.
    node, child = indices(len(occupant)), best_of(take(personal_value, occupant), tree.children)

    def swap(level: Array, occupant: Array) -> Array:
        value = take(personal_value, occupant)
        source = jnp.where((tree.depth == level) & (take(value, child) < value), child, node)
        return take(occupant, jnp.where(take(source, tree.parent) == node, tree.parent, source))

    return search.repeat(tree.depth.max(), swap, occupant, most=deepest)


def narrowing_trees(nodes: int, degrees: list[int]) -> Tree:
    """The tree at each degree, stacked. Over-full nodes lose their last subtrees, which fill the bottom evenly."""
    children = [list(range(degrees[0] * n + 1, min(degrees[0] * (n + 1) + 1, nodes))) for n in range(nodes)]
    width, trees = max(len(children[0]), 1), []
    for degree in degrees:
        children = [own[:degree] for own in children]
        parent, depth, level = np.zeros(nodes, np.int32), np.zeros(nodes, np.int32), [0]
        for node in level:  # grows as it is walked: everything that is still attached
            level += children[node]
        loose = sorted(set(range(nodes)) - set(level), reverse=True)
        for node in loose:
            children[node] = []
        level = [0]
        while level:
            for held in range(degree):
                for node in level:
                    if loose and len(children[node]) == held:
                        children[node].append(loose.pop())
            for node in level:
                parent[children[node]], depth[children[node]] = node, depth[node] + 1
            level = [child for node in level for child in children[node]]
        padded = [own + (own or [node])[:1] * (width - len(own)) for node, own in enumerate(children)]
        trees.append((parent, depth, np.array(padded, np.int32)))
    return Tree(*map(np.stack, zip(*trees, strict=True)))
