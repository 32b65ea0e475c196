"""A thousand independent curve fits in one `vmap`."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import jaxpso

times = jnp.linspace(0, 4, 30)
box = jaxpso.Box([0.5, 0.2], [3.0, 2.0])  # amplitude, rate of decay


def decay(parameters):
    return parameters[0] * jnp.exp(-parameters[1] * times)


def misfit(parameters, curve):
    return jnp.mean((decay(parameters) - curve) ** 2)


def fit(key, curve):
    return jaxpso.minimize(misfit, box, jaxpso.pso(swarm_size=16), 800, seed=key, args=(curve,)).x


truth_key, noise_key, search_key = jax.random.split(jax.random.key(0), 3)
truth = jax.random.uniform(truth_key, (1000, 2), minval=box.lower, maxval=box.upper)
curves = jax.vmap(decay)(truth) + 0.005 * jax.random.normal(noise_key, (1000, len(times)))

fitted = jax.jit(jax.vmap(fit))(jax.random.split(search_key, 1000), curves)
errors = jnp.abs(fitted - truth).max(axis=1)
print(f"median error of 1,000 fits: {jnp.median(errors):.4f}")


figure, axes = plt.subplots(1, 2, figsize=(5.5, 3), layout="constrained")
for ax, name, true, found in zip(axes, ["amplitude", "rate of decay"], truth.T, fitted.T, strict=True):
    ax.plot(true, found, ".", markersize=2)
    ax.set(xlabel="true", ylabel="fitted", title=name)
figure.savefig("many_fits.png")
