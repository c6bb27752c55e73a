"""BoTorch's noisy expected improvement, with constraints or of the hypervolume as needed, on its default model.

A category is one-hot. The acquisition is maximised as if every parameter were continuous; the results are then
rounded, and compared with their neighbours.
"""

from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import WeightedMCMultiOutputObjective
from botorch.acquisition.objective import GenericMCObjective
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.optim.fit import fit_gpytorch_mll_scipy
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import qmc

from benchmarks.optimizer.peers.bayesian import Peer
from benchmarks.optimizer.problems.box import Point
from benchmarks.optimizer.problems.case import Case
from simtell_app.numerics.arrays import Floats

# As many as GPSampler takes.
_FIRST_TRIALS = 10
# Less effort than BoTorch's tutorials spend, so that ten runs of each problem take minutes and not hours.
_SAMPLES, _RAW_POINTS, _RESTARTS, _ITERATIONS = 64, 128, 4, 15


class BotorchNEI(Peer):
    def __init__(self, case: Case, seed: int) -> None:
        super().__init__(case, seed)
        self._first = qmc.Sobol(len(self.box.names), seed=seed).random_base2(4)
        self._widths = [
            len(axis["values"]) if axis["type"] == "categorical" else 1 for axis in self.box.parameters
        ]
        self._fitted: dict[str, torch.Tensor] = {}

    def _encoded(self, points: list[Point]) -> torch.Tensor:
        columns = np.array([self.box.to_unit(point) for point in points]).T
        parts = [
            column[:, None] if width == 1 else np.eye(width)[np.rint(column * (width - 1)).astype(int)]
            for column, width in zip(columns, self._widths, strict=True)
        ]
        return torch.from_numpy(np.hstack(parts))

    def _decoded(self, row: Floats) -> Point:
        parts = np.split(row, np.cumsum(self._widths)[:-1])
        return self.allowed(
            self.box.nearest(
                [part[0] if len(part) == 1 else part.argmax() / (len(part) - 1) for part in parts]
            )
        )

    def _neighbours(self, point: Point) -> list[Point]:
        near = [point]
        for name, levels, width in zip(self.box.names, self.box.levels, self._widths, strict=True):
            if levels is not None:
                index = levels.index(point[name])
                near += [
                    {**point, name: value}
                    for value in (levels if width > 1 else levels[max(index - 1, 0) : index + 2])
                    if value != point[name]
                ]
        return list(filter(self.box.allows, near))

    def _model(self, *, afresh: bool) -> SingleTaskGP:
        model = SingleTaskGP(self._encoded(self.points), torch.from_numpy(np.array(self.values)))
        if not afresh:
            model.load_state_dict(self._fitted, strict=False, keep_transforms=False)
        options = {"maxiter": 10 * _ITERATIONS if afresh else _ITERATIONS, "factr": 1e10}
        fit_gpytorch_mll_scipy(ExactMarginalLogLikelihood(model.likelihood, model).train(), options=options)
        self._fitted = {name: value.detach() for name, value in model.named_parameters()}
        return model.eval()

    def _acquisition(self, model: SingleTaskGP) -> Any:
        values, count = np.array(self.values), self.objectives
        # BoTorch smooths a constraint's edge over 0.001 of its units, so each is scaled by its spread.
        scales = np.maximum(values.std(axis=0), 1e-12)
        constraints = [
            partial(lambda k, samples: samples[..., k] / scales[k], k) for k in range(count, values.shape[1])
        ]
        shared = {
            "model": model,
            "X_baseline": model.train_inputs[0]
            .reshape(-1, *model.train_inputs[0].shape[-2:])[0]
            .unique(dim=0),
            "sampler": SobolQMCNormalSampler(torch.Size([_SAMPLES])),
            "constraints": constraints or None,
            "prune_baseline": True,
        }
        if count == 1:
            return qLogNoisyExpectedImprovement(
                objective=GenericMCObjective(lambda samples, X=None: -samples[..., 0]), **shared
            )
        objective = WeightedMCMultiOutputObjective(
            -torch.ones(count, dtype=torch.float64), list(range(count))
        )
        reference = (-self.case.signs * self.case.worst).tolist()
        return qLogNoisyExpectedHypervolumeImprovement(ref_point=reference, objective=objective, **shared)

    def ask(self) -> Point:
        if len(self.points) < _FIRST_TRIALS:
            return self.box.nearest(self._first[len(self.points)])
        # A fit starts from the last one, but now and then afresh, so as not to stay in a poor early optimum.
        acquisition = self._acquisition(self._model(afresh=not self._fitted or len(self.points) % 5 == 0))
        found, _ = optimize_acqf(
            acquisition,
            bounds=torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, sum(self._widths)),
            q=1,
            num_restarts=_RESTARTS,
            raw_samples=_RAW_POINTS,
            options={"maxiter": _ITERATIONS, "sample_around_best": True},
            return_best_only=False,
            retry_on_optimization_warning=False,
        )
        points = [near for row in found[:, 0].numpy() for near in self._neighbours(self._decoded(row))]
        with torch.no_grad():
            return points[int(acquisition(self._encoded(points)[:, None]).argmax())]

    def posterior(self) -> tuple[Floats, Floats]:
        model = self._model(afresh=True)
        with torch.no_grad():
            law = model.posterior(self._encoded(self.points))
        return law.mean.numpy(), law.variance.sqrt().numpy()
