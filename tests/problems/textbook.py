"""The test functions as papers print them, in NumPy."""

import numpy as np
from numpy import abs, cos, e, exp, floor, mean, pi, prod, sin, sqrt, sum


def index(x):
    return np.arange(1, len(x) + 1)


def rastrigin(x):
    return sum(x**2 - 10 * cos(2 * pi * x) + 10)


def penalized(x):
    y = 1 + (x + 1) / 4
    inner = 10 * sin(pi * y[0]) ** 2 + sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2)) + (y[-1] - 1) ** 2
    return pi / len(x) * inner + sum(100 * (x - 10) ** 4 * (x > 10) + 100 * (-x - 10) ** 4 * (x < -10))


def levy(x):
    w = 1 + (x - 1) / 4
    middle = sum((w[:-1] - 1) ** 2 * (1 + 10 * sin(pi * w[:-1] + 1) ** 2))
    return sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def goldstein_price(x):
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def de_jong_5(x):
    holes = [(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)]
    return 1 / (1 / 500 + sum([1 / (j + sum((x - hole) ** 6)) for j, hole in enumerate(holes, start=1)]))


def tripod(x):
    a, b = x
    if b < 0:
        return abs(a) + abs(b + 50)
    return 1 + abs(a + 50) + abs(b - 50) if a < 0 else 2 + abs(a - 50) + abs(b - 50)


FORMS = {
    "sphere": lambda x: sum(x**2),
    "parabola": lambda x: sum(x**2),
    "hyper_ellipsoid": lambda x: sum(index(x) * x**2),
    "elliptic": lambda x: sum(1e6 ** ((index(x) - 1) / (len(x) - 1)) * x**2),
    "quadric": lambda x: sum([sum(x[:i]) ** 2 for i in index(x)]),
    "schwefel_2_22": lambda x: sum(abs(x)) + prod(abs(x)),
    "rosenbrock": lambda x: sum([100 * (b - a**2) ** 2 + (a - 1) ** 2 for a, b in zip(x, x[1:], strict=False)]),
    "step": lambda x: sum(floor(x + 0.5) ** 2),
    "linear_step": lambda x: 6 * len(x) + sum(floor(x)),
    "noisy_quartic": lambda x: sum(index(x) * x**4),
    "rastrigin": rastrigin,
    "noncontinuous_rastrigin": lambda x: rastrigin(np.where(abs(x) < 0.5, x, np.round(2 * x) / 2)),
    "ackley": lambda x: -20 * exp(-0.2 * sqrt(mean(x**2))) - exp(mean(cos(2 * pi * x))) + 20 + e,
    "griewank": lambda x: sum(x**2) / 4000 - prod(cos(x / sqrt(index(x)))) + 1,
    "schwefel": lambda x: 418.9828872724338 * len(x) - sum(x * sin(sqrt(abs(x)))),
    "penalized": penalized,
    "alpine": lambda x: sum(abs(x * sin(x) + 0.1 * x)),
    "salomon": lambda x: 1 - cos(2 * pi * sqrt(sum(x**2))) + 0.1 * sqrt(sum(x**2)),
    "levy": levy,
    "happy_cat": lambda x: abs(sum(x**2) - len(x)) ** 0.25 + (sum(x**2) / 2 + sum(x)) / len(x) + 0.5,
    "hgbat": lambda x: abs(sum(x**2) ** 2 - sum(x) ** 2) ** 0.5 + (sum(x**2) / 2 + sum(x)) / len(x) + 0.5,
    "michalewicz": lambda x: -sum(sin(x) * sin(index(x) * x**2 / pi) ** 20),
    "schaffer": lambda x: 0.5 + (sin(sqrt(sum(x**2))) ** 2 - 0.5) / (1 + 0.001 * sum(x**2)) ** 2,
    "easom": lambda x: -cos(x[0]) * cos(x[1]) * exp(-((x[0] - pi) ** 2) - (x[1] - pi) ** 2),
    "six_hump_camel": lambda x: (
        4 * x[0] ** 2 - 2.1 * x[0] ** 4 + x[0] ** 6 / 3 + prod(x) - 4 * x[1] ** 2 + 4 * x[1] ** 4
    ),
    "de_jong_5": de_jong_5,
    "drop_wave": lambda x: -(1 + cos(12 * sqrt(sum(x**2)))) / (0.5 * sum(x**2) + 2),
    "goldstein_price": goldstein_price,
    "shubert": lambda x: prod([sum([i * cos((i + 1) * one + i) for i in range(1, 6)]) for one in x]),
    "tripod": tripod,
}
