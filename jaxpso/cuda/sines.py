"""The numbers of a GPU's sine in float32. It has the series of the CPU's, and is also good to two units."""

import math

import numpy as np

from jaxpso.xla.sines import RECIPES, split_half_pi


def numbers_of_sine() -> dict[str, str]:
    """As PTX writes them."""
    recipe = RECIPES["float32"]
    # A fused product is exact, so the pieces can have all their bits. Positive pieces keep the sign of a zero.
    less_half_pi = [-piece for piece in split_half_pi(bits=24, count=3, rounded=math.floor)]
    numbers = {"quarter_turns_a_radian": 2 / math.pi}
    for name, series in {"less_half_pi": less_half_pi, "sine": recipe.sine, "cosine": recipe.cosine}.items():
        numbers |= {f"{name}_{place}": number for place, number in enumerate(series)}
    return {name: f"0f{np.float32(number).view(np.uint32):08X}" for name, number in numbers.items()}
