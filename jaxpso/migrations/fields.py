"""The fields of objects in older pickles, brought up to date. Each function takes and returns them by name."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxpso.migrations import names

Fields = dict[str, Any]


def upgrade_fields(cls: type, saved: Fields) -> Fields:
    """For a dataclass. An optional field that the pickle lacks is None."""
    ours = [base.__name__ for base in cls.__mro__ if base.__module__.startswith("jaxpso.")]
    for name in ours:
        renamed = names.FIELDS.get(name, {})
        saved = {renamed.get(field, field): value for field, value in saved.items()}
        if name in _UPGRADES:
            saved = _UPGRADES[name](saved)
    optional = [field.name for field in dataclasses.fields(cls) if field.default is None]
    return dict.fromkeys(optional) | saved


def _upgrade_ledger(saved: Fields) -> Fields:
    value = np.asarray(saved["best_value"])
    zero = np.zeros_like(value, np.int32)
    added = {
        "constraint_calls": zero,
        "failures": zero,
        "failure_streak": zero,
        "first_worst": np.full_like(value, np.inf),
        "estimated_at": saved["evals"],
    }
    if saved["reached_at"] is not None and saved["reached_at"].size == 0:
        saved = saved | {"reached_at": None}
    return added | saved


def _upgrade_state(saved: Fields) -> Fields:
    added = {
        "gain_score": np.full_like(saved["ledger"].best_score, np.inf),
        "gain_evals": saved["ledger"].evals,
        "draws": np.ones_like(saved["steps"]),
        "origin": np.zeros_like(saved["key"]),
    }
    return added | saved


def _upgrade_result(saved: Fields) -> Fields:
    return {"nfail": np.zeros_like(saved["nfev"])} | saved


def _upgrade_phased_swarm(saved: Fields) -> Fields:
    return {"spread": 0 * abs(saved["direction"])} | saved


def _upgrade_hybrid_state(saved: Fields) -> Fields:
    """In format 2 the swarm had a quarter as many more rows, for the probes."""
    if "moves" in saved:
        return saved
    swarm = saved["swarm"]
    rows = swarm.value.shape[-1]
    size = rows - max(rows // 5, 1)
    particles = (slice(None),) * np.ndim(saved["closing"]) + (slice(size),)
    own = "position", "velocity", "value", "personal_best", "personal_value", "failures"
    swarm = swarm.replace(**{name: getattr(swarm, name)[particles] for name in own}, leader=swarm.leader % size)
    return saved | {"swarm": swarm, "moves": np.full_like(swarm.leader, size)}


def _upgrade_cma(saved: Fields) -> Fields:
    """Format 2 kept the weights, and only whole generations."""
    added = {"average": saved["mean"], "noise": np.zeros_like(saved["best"]), "filled": np.zeros_like(saved["stale"])}
    return added | {name: value for name, value in saved.items() if name not in ("weights", "mass")}


def _upgrade_descent(saved: Fields) -> Fields:
    """A descent of format 2 took its differences at once. It ends, and the next starts from the best point."""
    if "asked" in saved:
        return saved
    point = np.asarray(saved["point"])
    jacobian = np.asarray(saved["jacobian"])
    beside = np.concatenate([jacobian.swapaxes(-1, -2)] * 2, axis=-2)
    return saved | {
        "unit": np.ones_like(point),
        "last_move": 0 * point,
        "exact": jacobian,
        "beside": beside,
        "asked": np.zeros(beside.shape[:-1], bool),
        "ended": np.ones_like(saved["ended"]),
        "moves": np.zeros_like(saved["moves"]),
        "refined": np.full_like(saved["refined"], np.inf),
    }


_UPGRADES: dict[str, Callable[[Fields], Fields]] = {
    "CMA": _upgrade_cma,
    "Descent": _upgrade_descent,
    "HybridState": _upgrade_hybrid_state,
    "Ledger": _upgrade_ledger,
    "ParetoResult": _upgrade_result,
    "PhasedSwarm": _upgrade_phased_swarm,
    "Result": _upgrade_result,
    "State": _upgrade_state,
}
