"""Figures of one run of `minimize`."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure

from jaxpso.driver.result import Result
from jaxpso.objective.host import on_host
from jaxpso.space.box import as_box
from jaxpso.space.variables import BoundsLike
from jaxpso.studies import analysis
from jaxpso.studies.reporting.drawing import axes


def _of_run(result: Result, array: Any, run: int) -> np.ndarray:
    return np.asarray(array[run] if np.ndim(result.fun) else array, float)


def traces(result: Result, run: int = 0) -> Figure:
    """Draw one `run` of a `result` that has a history: its best value, speed, diversity and own quantities."""
    history = result.history
    if history is None or history.speed is None:
        raise ValueError("the result has no record of the swarm: call minimize with history=True")
    curves = {"best": history.best, "speed": history.speed, "diversity": history.diversity, **history.traces}
    figure = Figure((7, 0.5 + 1.2 * len(curves)), layout="constrained")
    for ax, (name, curve) in zip(figure.subplots(len(curves), sharex=True), curves.items(), strict=True):
        values = _of_run(result, curve, run)
        axes(ax).plot(history.evals, values, drawstyle="steps-post")
        wide = values.min() >= 0 and np.any(values > 0) and values.max() / 1e3 > values[values > 0].min()
        ax.set(ylabel=name.replace("_", "\n"), yscale="log" if wide and name != "evolutionary_factor" else "linear")
    ax.set_xlabel("evaluations")
    figure.align_ylabels()
    return figure


def animate(result: Result, bounds: BoundsLike, fun: Callable[..., Any] | None = None, run: int = 0) -> FuncAnimation:
    """Animate a swarm in two dimensions.

    Args:
        result: From `minimize` with `history=History(positions=True)`.
        bounds: The box to show.
        fun: The objective, whose contours are drawn behind the swarm.
        run: Which of several runs.

    Returns:
        A matplotlib animation. Keep it with `.save("swarm.gif")`.
    """
    history = result.history
    box = as_box(bounds)
    if history is None or history.positions is None or np.shape(box.lower) != (2,):
        raise ValueError("an animation needs two variables, and minimize called with history=History(positions=True)")
    positions = _of_run(result, history.positions, run)
    best = _of_run(result, history.best, run)
    ax = Figure((5, 5), layout="constrained").subplots()
    if fun is not None:
        xs, ys = np.linspace(box.lower, box.upper, 100).T
        grid = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
        if on_host(fun):
            heights = [fun(point) for point in grid]
        else:
            heights = jax.vmap(fun)(grid)
        # Ranks show the shape whatever the range of the values.
        ax.contourf(xs, ys, analysis.ranks(heights).reshape(100, 100), levels=20, cmap="Greys", alpha=0.6)
    ax.set(xlim=(box.lower[0], box.upper[0]), ylim=(box.lower[1], box.upper[1]))
    dots = ax.scatter(positions[0, :, 0], positions[0, :, 1], color="tab:red", s=18)

    def show(frame: int) -> list[Any]:
        dots.set_offsets(positions[frame])
        ax.set_title(f"{int(history.evals[frame]):,} evaluations, best {best[frame]:.4g}")
        return [dots]

    # Several early counts fall within one step, and show the same swarm. The last of each stands for them.
    frames = [i for i, now in enumerate(positions[:-1]) if not np.array_equal(now, positions[i + 1], equal_nan=True)]
    return FuncAnimation(ax.figure, show, frames=[*frames, len(positions) - 1], interval=100)  # type: ignore[arg-type]
