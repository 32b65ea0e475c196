"""Fit the four rates of a predator-prey model to noisy counts."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jaxpso


def simulate(rates, steps=100, dt=0.1):
    def slope(animals):
        prey, predators = animals
        growth = [rates["birth"] - rates["hunting"] * predators, rates["feeding"] * prey - rates["death"]]
        return animals * jnp.array(growth)

    def midpoint_step(animals, _):
        animals = animals + dt * slope(animals + dt / 2 * slope(animals))
        return animals, animals

    return jax.lax.scan(midpoint_step, jnp.array([10.0, 5.0]), length=steps)[1]


def misfit(rates, counts):
    # Rates that make the simulation blow up give NaN, which simply ranks worst.
    return jnp.mean((jnp.log(simulate(rates)) - jnp.log(counts)) ** 2)


truth = {"birth": 1.1, "hunting": 0.4, "feeding": 0.1, "death": 0.4}
counts = simulate(truth) * jnp.exp(0.05 * jax.random.normal(jax.random.key(0), (100, 2)))

box = jaxpso.Box(0.01, {"birth": 3.0, "hunting": 1.0, "feeding": 1.0, "death": 3.0})
result = jaxpso.minimize(misfit, box, max_evals=20_000, args=(counts,))
print(result)


figure, ax = plt.subplots(figsize=(5.5, 3), layout="constrained")
times = 0.1 * jnp.arange(1, 101)
ax.plot(times, counts, ".", color="0.6")
ax.plot(times, simulate(result.x), label=["prey, as fitted", "predators"])
ax.set(xlabel="time", ylabel="animals")
ax.legend(frameon=False)
figure.savefig("fit_ode.png")
