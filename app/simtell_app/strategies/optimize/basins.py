"""Basins other than the answer's. With many parameters an audit only grazes them."""

import numpy as np

from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.recommendation import Recommendation

_ALONG_THE_WAY = (0.35, 0.5, 0.65)


def other_basins(answer: Recommendation) -> list[int]:
    """The model's rows of the best points, by their own results, that ridges part from the answer and each other.

    There are none with few parameters, where the audit is dense, nor without a tolerance, nor with several outputs.
    """
    aims, embedding, found = answer.aims, answer.embedding, list[int]()
    if aims.tolerances is None or not aims.is_plain or embedding.varying <= constants.FEW_PARAMETERS:
        return found
    model, best = answer.models[0], answer.values[0, answer.front[0]]
    seen, sites = model.seen, model.sites
    highs = seen.mean + np.sqrt(model.replication_variance(sites, model.levels) / seen.n) * seen.unit
    rows = np.argsort(highs, kind="stable")
    rows = rows[highs[rows] - best < constants.BASIN_DEPTH * (np.quantile(highs, 0.9) - best)]
    rows = rows[embedding.space.askable(seen.points[rows]) & answer.progress.is_open(seen.points[rows])]
    foot, radius = embedding(answer.points[answer.front])[0], constants.BASIN_RADIUS * embedding.varying**0.5
    while len(found) < constants.BASINS:
        rows = rows[np.linalg.norm(sites[rows] - foot, axis=1) > radius]
        if len(rows):
            ways = [model.posterior.mean(foot + way * (sites[rows] - foot)) for way in _ALONG_THE_WAY]
            rows = rows[
                model.transform.backward(np.max(ways, axis=0)) > model.levels[rows] + aims.tolerances[0]
            ]
        if not len(rows):
            break
        found.append(rows[0])
        foot = sites[rows[0]]
    return found
