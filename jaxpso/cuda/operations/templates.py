"""Elementwise operations in C++. That leaves some cases undefined; there `arithmetic.cuh` does as XLA does."""

import numpy as np

from jaxpso.cuda.expressions import c_type
from jaxpso.cuda.graph import Unsupported

# T is the result's type, U an unsigned type at least as wide, and F the suffix of a function of floats.
_LIBRARY = {
    "abs": "fabs",
    "cbrt": "cbrt",
    "ceil": "ceil",
    "exp2": "exp2",
    "exponential": "exp",
    "exponential_minus_one": "expm1",
    "floor": "floor",
    "log": "log",
    "log2": "log2",
    "log_plus_one": "log1p",
    "round_nearest_afz": "round",
    "round_nearest_even": "rint",
    "sqrt": "sqrt",
    "tan": "tan",
    "tanh": "tanh",
}
_FLOAT = {name: function + "F({0})" for name, function in _LIBRARY.items()} | {
    "add": "{0} + {1}",
    "atan2": "atan2F({0}, {1})",
    "cosine": "sine<1>({0})",
    "divide": "{0} / {1}",
    "fma": "fused({0}, {1}, {2})",
    "is_finite": "{0} - {0} == 0",
    "logistic": "1 / (1 + expF(-{0}))",
    "multiply": "{0} * {1}",
    "negate": "-{0}",
    "power": "powF({0}, {1})",
    "remainder": "fmodF({0}, {1})",
    "rsqrt": "1 / sqrtF({0})",
    "sign": "{0} > 0 ? T(1) : {0} < 0 ? T(-1) : {0}",
    "sine": "sine<0>({0})",
    "subtract": "{0} - {1}",
}
_INTEGER = {
    "and": "T({0} & {1})",
    "or": "T({0} | {1})",
    "xor": "T({0} ^ {1})",
    "abs": "{0} < 0 ? T(-U({0})) : {0}",
    "add": "T(U({0}) + U({1}))",
    "count_leading_zeros": "leading_zeros({0})",
    "divide": "quotient({0}, {1})",
    "multiply": "T(U({0}) * U({1}))",
    "negate": "T(-U({0}))",
    "not": "T(~{0})",
    "popcnt": "T(__popcll(unsigned_bits({0})))",
    "power": "whole_power({0}, {1})",
    "remainder": "whole_remainder({0}, {1})",
    "shift_left": "shifted_left({0}, {1})",
    "shift_right_arithmetic": "shifted_right_with_sign({0}, {1})",
    "shift_right_logical": "shifted_right({0}, {1})",
    "sign": "T(({0} > 0) - ({0} < 0))",
    "subtract": "T(U({0}) - U({1}))",
}
_BOOLEAN = {"not": "!{0}", "xor": "{0} != {1}", "and": "{0} && {1}", "or": "{0} || {1}"}
_BOOLEAN |= {"add": _BOOLEAN["or"], "multiply": _BOOLEAN["and"]}
_EVERY_KIND = {"maximum": "greater({0}, {1})", "minimum": "lesser({0}, {1})", "clamp": "lesser(greater({1}, {0}), {2})"}
ELEMENTWISE = [*_FLOAT, *_INTEGER, *_EVERY_KIND]


def template_of(name: str, dtype: np.dtype) -> str:
    templates = _EVERY_KIND | {"f": _FLOAT, "b": _BOOLEAN}.get(dtype.kind, _INTEGER)
    if name not in templates:
        raise Unsupported(f"there is no rule for it in {dtype}")
    template = templates[name].replace("T(", f"{c_type(dtype)}(").replace("U(", f"u{max(32, 8 * dtype.itemsize)}(")
    return template.replace("F(", "f(" if dtype.itemsize == 4 else "(")
