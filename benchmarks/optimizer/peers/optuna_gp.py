"""Optuna's GPSampler with its defaults: expected improvement, with constraints or of the hypervolume as needed."""

from contextlib import AbstractContextManager, nullcontext
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import optuna
import torch
from optuna._gp import gp, optim_mixed, prior
from optuna._gp.search_space import SearchSpace
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from benchmarks.optimizer.peers.bayesian import Peer
from benchmarks.optimizer.problems.box import Parameter, Point, levels_of
from benchmarks.optimizer.problems.case import Case
from simtell_app.numerics.arrays import Floats


def _whole_lines() -> AbstractContextManager:
    """GPSampler's search along a discrete axis asks for a few values at a time. One table of them all is faster."""
    search = optim_mixed._local_search_discrete_batched

    def on_table(acqf: Any, starts: Floats, values: Floats, axis: int, grid: Floats, xtol: float) -> Any:
        lines = np.repeat(starts, len(grid), axis=0)
        lines[:, axis] = np.tile(grid, len(starts))
        table = dict(zip(map(np.ndarray.tobytes, lines), acqf.eval_acqf_no_grad(lines), strict=True))

        def look_up(points: Floats) -> Any:
            return table[points.tobytes()] if points.ndim == 1 else np.array([*map(look_up, points)])

        tabled = SimpleNamespace(search_space=acqf.search_space, eval_acqf_no_grad=look_up)
        return search(tabled, starts, values, axis, grid, xtol)

    return patch.object(optim_mixed, "_local_search_discrete_batched", on_table)


def _distribution(parameter: Parameter) -> BaseDistribution:
    if parameter["type"] == "ordinal":
        return IntDistribution(0, len(parameter["values"]) - 1)
    if "low" not in parameter:
        return CategoricalDistribution(levels_of(parameter))
    kind = IntDistribution if parameter["type"] == "int" else FloatDistribution
    return kind(**{key: parameter[key] for key in ("low", "high", "step", "log") if key in parameter})


class OptunaGP(Peer):
    def __init__(self, case: Case, seed: int) -> None:
        super().__init__(case, seed)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.GPSampler(seed=seed)
        self._study = optuna.create_study(sampler=sampler, directions=["minimize"] * self.objectives)
        self._space = {parameter["name"]: _distribution(parameter) for parameter in self.box.parameters}
        self._ranked = {
            axis["name"]: axis["values"] for axis in self.box.parameters if axis["type"] == "ordinal"
        }
        self._trial: optuna.Trial | None = None

    def ask(self) -> Point:
        with nullcontext() if self.as_shipped else _whole_lines():
            self._trial = self._study.ask(self._space)
        return {
            name: self._ranked[name][value] if name in self._ranked else value
            for name, value in self._trial.params.items()
        }

    def tell(self, point: Point, values: Floats) -> None:
        super().tell(point, values)
        if self._trial is None:
            ranks = {name: listed.index(point[name]) for name, listed in self._ranked.items()}
            self._study.enqueue_trial({**point, **ranks})
            self.ask()
        trial, self._trial = self._trial, None
        for index, excess in enumerate(values[self.objectives :].tolist()):
            trial.set_constraint(str(index), excess)
        self._study.tell(trial, values[: self.objectives].tolist())

    def posterior(self) -> tuple[Floats, Floats]:
        space = SearchSpace(self._space)
        inputs, values = space.get_normalized_params(self._study.trials), np.array(self.values)
        centre, scale = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-12)
        fits = (
            gp.fit_kernel_params(
                inputs,
                column,
                space.is_categorical,
                prior.default_log_prior,
                prior.DEFAULT_MINIMUM_NOISE_VAR,
                False,
            )
            for column in ((values - centre) / scale).T
        )
        laws = np.array(
            [[part.detach().numpy() for part in fit.posterior(torch.from_numpy(inputs))] for fit in fits]
        )
        return centre + scale * laws[:, 0].T, scale * np.sqrt(laws[:, 1].T)
