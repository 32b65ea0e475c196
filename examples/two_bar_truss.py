"""Two objectives under constraints: a truss of two bars that is light, and whose bars are under little stress.

The bars hang from supports 5 m apart, and carry 100 kN at a joint 1 m to the side of the second.
"""

import jax.numpy as jnp

import jaxpso
from jaxpso.studies import plots

space = {"areas": jaxpso.Real(1e-5, 1e-2, shape=2, log=True), "depth": jaxpso.Real(1, 3)}  # m2 and m


def lengths(design):
    return jnp.hypot(jnp.array([4.0, 1.0]), design["depth"])


def stresses(design):
    """In MPa."""
    return jnp.array([0.02, 0.08]) * lengths(design) / design["depth"] / design["areas"]


def volume_and_stress(design):
    return 1000 * lengths(design) @ design["areas"], stresses(design).max()


result = jaxpso.pareto(volume_and_stress, space, constraints=lambda design: stresses(design) - 100, runs=4)
designs, values = result.front()
print(result, f"lightest: {values[0, 0]:.2f} litres, at a depth of {designs['depth'][0]:.2f} m", sep="\n")
plots.fronts(result, labels=["volume, litres", "stress, MPa"]).savefig("two_bar_truss.png")
