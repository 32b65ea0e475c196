"""A constrained mixed-integer design: the cheapest pressure vessel. The best known cost is 6059.71."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jaxpso

jax.config.update("jax_enable_x64", True)
PLATE = 0.0625  # steel comes in sixteenths of an inch


def sizes(design):
    return design["shell"] * PLATE, design["head"] * PLATE, design["radius"], design["length"]


def cost(design):
    shell, head, radius, length = sizes(design)
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def limits(design):
    """Each must be at most 0."""
    shell, head, radius, length = sizes(design)
    volume = jnp.pi * radius**2 * (length + 4 / 3 * radius)
    return jnp.array([0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000])


box = jaxpso.Box(
    {"shell": 1, "head": 1, "radius": 10, "length": 10}, {"shell": 99, "head": 99, "radius": 200, "length": 200}
)
whole = {"shell": True, "head": True, "radius": False, "length": False}
best = jaxpso.minimize(cost, box, constraints=limits, integrality=whole, runs=4).best()
print(best)

shell, head, radius, length = sizes(best.x)
figure, ax = plt.subplots(figsize=(5.5, 3), layout="constrained")
turn = jnp.linspace(0, 2 * jnp.pi, 200)
ax.fill(radius * jnp.cos(turn) + length / 2 * jnp.sign(jnp.cos(turn)), radius * jnp.sin(turn), "0.85", ec="black")
ax.text(0, 0, f"shell {shell:.4g} in, heads {head:.4g} in\ncost {best.fun:.2f}", ha="center", va="center")
ax.set(aspect="equal", xlabel="inches", title="The cheapest vessel that holds 750 cubic feet")
figure.savefig("pressure_vessel.png")
