"""Mixed spaces at 60 and 150 evaluations, beside Optuna's TPE: 24 made-up tasks and 8 scikit-learn models.

python benchmarks/few_evaluations.py [--seeds 5] [--first-task 0]

The default is "as good" on a task if its median best value is at most TPE's. It was tuned on the tasks from 100 on.
"""

import argparse
import functools
import multiprocessing
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

BUDGETS = 60, 150
Space = dict[str, tuple[Any, ...]]  # ("real" | "log" | "integer", low, high) or ("choice", values)
Task = tuple[Space, Callable[[dict[str, Any]], float]]


def made_up(number: int) -> Task:
    """Three to eight variables of unequal importance, which interact. The choices move the optimum of the others."""
    random = np.random.default_rng(number)
    kinds = ["log", "choice", *random.choice(["real", "log", "integer", "choice"], random.integers(1, 7))]
    forms = {"real": lambda: (-2, 3), "log": lambda: (1e-5, 10), "integer": lambda: (1, int(random.integers(4, 60)))}
    forms["choice"] = lambda: (list("abcdef")[: random.integers(2, 7)],)
    space: Space = {f"x{place}": (kind, *forms[kind]()) for place, kind in enumerate(kinds)}
    size = len(space)
    centre, weights = random.uniform(0.1, 0.9, size), 10 ** random.uniform(-1, 0.5, size)
    mixing, costs = np.eye(size) + random.normal(0, 0.25, (size, size)), random.uniform(0, 0.5, (size, 6))

    def share(place: int, value: Any, kind: str, *ends: Any) -> float:
        if kind == "choice":
            return centre[place] + costs[place, ends[0].index(value)] - costs[place, : len(ends[0])].min()
        value, low, high = np.log([value, *ends]) if kind == "log" else (value, *ends)
        return (value - low) / (high - low)

    def fun(x: dict[str, Any]) -> float:
        z = mixing @ ([share(place, x[name], *form) for place, (name, form) in enumerate(space.items())] - centre)
        shapes = [z * z, np.abs(z), z * z + 0.05 * np.sin(12 * z) ** 2, 1 - np.exp(-12 * z * z)]
        return float(weights @ shapes[number % 4])

    return space, fun


def model(number: int) -> Task:
    from sklearn import datasets, kernel_ridge, model_selection, neighbors, preprocessing, svm, tree

    tubes = {"C": ("log", 1e-3, 1e3), "gamma": ("log", 1e-5, 1), "kernel": ("choice", ["rbf", "sigmoid"])}
    trees = {"max_depth": ("integer", 1, 20), "min_samples_leaf": ("integer", 1, 40), "max_features": ("real", 0.1, 1)}
    trees["splitter"] = "choice", ["best", "random"]
    near = {"n_neighbors": ("integer", 1, 60), "weights": ("choice", ["uniform", "distance"]), "p": ("integer", 1, 2)}
    ridge = {"alpha": ("log", 1e-5, 1e2), "gamma": ("log", 1e-5, 1), "kernel": ("choice", ["rbf", "laplacian", "poly"])}
    seeded = {"random_state": 0}
    estimator, space, data = [
        (svm.SVC, tubes, "breast_cancer"),
        (svm.SVC, tubes, "wine"),
        (svm.SVR, tubes | {"epsilon": ("log", 1e-2, 50)}, "diabetes"),
        (functools.partial(tree.DecisionTreeClassifier, **seeded), trees, "breast_cancer"),
        (functools.partial(tree.DecisionTreeRegressor, **seeded), trees, "diabetes"),
        (neighbors.KNeighborsRegressor, near, "diabetes"),
        (neighbors.KNeighborsClassifier, near, "breast_cancer"),
        (kernel_ridge.KernelRidge, ridge, "diabetes"),
    ][number]
    features, labels = getattr(datasets, f"load_{data}")(return_X_y=True)
    train, test, known, wanted = model_selection.train_test_split(
        preprocessing.scale(features), labels, test_size=0.5, **seeded
    )
    return space, lambda x: 1 - estimator(**x).fit(train, known).score(test, wanted)


def with_jaxpso(space: Space, fun: Any, seeds: int) -> list[float]:
    from jaxpso import Choice, Integer, Real, host, minimize

    makers = {"real": Real, "log": functools.partial(Real, log=True), "integer": Integer, "choice": Choice}
    kinds = {name: makers[kind](*ends) for name, (kind, *ends) in space.items()}
    return [np.median(minimize(host(fun), kinds, max_evals=budget, runs=seeds).fun) for budget in BUDGETS]


def with_tpe(space: Space, fun: Any, seeds: int) -> list[float]:
    import optuna

    def suggested(trial: Any, name: str, kind: str, *ends: Any) -> Any:
        if kind == "choice":
            return trial.suggest_categorical(name, *ends)
        return (
            trial.suggest_int(name, *ends) if kind == "integer" else trial.suggest_float(name, *ends, log=kind == "log")
        )

    def bests(seed: int) -> list[float]:
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
        study.optimize(
            lambda trial: fun({name: suggested(trial, name, *form) for name, form in space.items()}), max(BUDGETS)
        )
        return [min(trial.value for trial in study.trials[:budget]) for budget in BUDGETS]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return np.median(list(map(bests, range(seeds))), axis=0).tolist()


def as_good(task: Callable[[], Task], seeds: int) -> np.ndarray:
    warnings.simplefilter("ignore")
    return np.array(with_jaxpso(*task(), seeds)) <= np.array(with_tpe(*task(), seeds)) + 1e-12


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-task", type=int, default=0)
    options = parser.parse_args()
    tasks = [functools.partial(made_up, options.first_task + number) for number in range(24)]
    tasks += [functools.partial(model, number) for number in range(8)]
    with multiprocessing.get_context("spawn").Pool() as pool:
        found = np.array(pool.map(functools.partial(as_good, seeds=options.seeds), tasks, chunksize=1))
    for budget, column in zip(BUDGETS, found.T, strict=True):
        print(f"{budget} evaluations: as good in {column.sum()} of {len(column)} tasks, {column[24:].sum()} models")
