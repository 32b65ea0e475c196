"""A checksum of a problem's functions and data, by which a state knows whether its scores still hold."""

import hashlib
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpso.base import random
from jaxpso.base.types import RandomKey


def origin_of(digests: Sequence[str], arrays: Sequence[ArrayLike]) -> RandomKey:
    """64 bits. The arrays may be traced, and give the same sum whether they are or not."""
    seed = np.frombuffer(hashlib.sha256(" ".join(digests).encode()).digest()[:8], np.uint32)
    bits = jnp.concatenate([_as_uint32(array) for array in arrays])
    return random.checksum(bits, seed)


def _as_uint32(array: ArrayLike) -> Array:
    array = jnp.asarray(array)
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    if jnp.iscomplexobj(array):
        array = jnp.stack([array.real, array.imag])
    if array.dtype.itemsize < 4:
        array = array.astype(jnp.float32)
    return lax.bitcast_convert_type(array, jnp.uint32).ravel()
