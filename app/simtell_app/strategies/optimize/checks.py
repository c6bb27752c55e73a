"""Checks that do not trust the model. A study stops only when none is open."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from simtell_app.numerics.arrays import Floats
from simtell_app.numerics.gp.kernels.embedding import Embedding
from simtell_app.numerics.space.moves import Mover
from simtell_app.strategies.base import Setup
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.basins import other_basins
from simtell_app.strategies.optimize.observations import on_a_floor
from simtell_app.strategies.optimize.progress import is_among
from simtell_app.strategies.optimize.recommendation import Recommendation

# A point, and the outputs that it still needs.
Check = tuple[Floats, int]


def audit_size(embedding: Embedding) -> int:
    """Each equality takes one dimension from the space."""
    free = embedding.varying - int((embedding.space.lower == embedding.space.upper).sum())
    return constants.AUDIT_POINTS[int(np.clip(free, 1, len(constants.AUDIT_POINTS))) - 1]


def enough_outputs(setup: Setup, exact: bool) -> int:
    """An output that only seems exact is repeated once, as it may be noisy in places."""
    if exact:
        return 1 if setup.definition.deterministic else 2
    return max(constants.LEAST_OUTPUTS, 2 * setup.definition.replications)


def final_checks(setup: Setup, answer: Recommendation) -> list[Check]:
    """Enough outputs at the best point and the baseline, and a result on each side of the best.

    A model of the whole space is too smooth for a sharp optimum, and can settle on its flank.
    """
    progress, single = answer.progress, answer.aims.objectives == 1
    points = answer.points[answer.front]
    needs = np.full(len(points), enough_outputs(setup, progress.exact) if single else 2 - progress.exact)
    if setup.baseline is not None:
        points = np.vstack([points, setup.baseline])
        needs = np.append(needs, enough_outputs(setup, progress.exact))
    lacking = (needs - progress.outputs_at(points)) * ~is_among(points, progress.barred)
    checks = [(point, int(count)) for point, count in zip(points, lacking, strict=True) if count > 0]
    if single and len(answer.front) and answer.embedding.varying <= constants.FEW_PARAMETERS:
        checks += _flank_checks(answer, points[0])
    return checks + _basin_checks(setup, answer)


def _flank_checks(answer: Recommendation, best: Floats) -> list[Check]:
    """Results ever nearer on each side of the best point, until they are level with it to half the tolerance.

    Noise can make a slope seem level, and so can a well between two points. So if the last rise would still matter on
    a straight flank, they are repeated, and one more step is taken.
    """
    model, step, tolerance = answer.models[0], constants.NEIGHBOUR_STEP, answer.claim.tolerances[0]
    seen, level, rise = model.seen, answer.values[0, answer.front[0]], 0.0
    noise = _noise_at_the_leader(answer, 0)
    precise = min(
        math.ceil((noise / tolerance / constants.FLANK_PRECISION) ** 2), constants.MOST_FLANK_OUTPUTS
    )
    while not (checks := _unseen_neighbours(answer, best, step)) and answer.aims.is_plain:
        around = _neighbours(answer, best, step)
        if not len(around) or (step := step / constants.STEP_RATIO) < constants.SHORTEST_STEP:
            break
        rows = np.unique(cdist(answer.embedding(around), model.sites).argmin(axis=1))
        gaps, errors = np.abs(seen.mean[rows] - level), noise / np.sqrt(seen.n[rows])
        is_sharp, rise = rise / constants.STEP_RATIO > tolerance / 2, (gaps - errors).max()
        if (gaps - 3 * errors).max() > tolerance / 2:
            continue
        if not is_sharp:
            break
        points = seen.points[rows]
        rows = rows[answer.embedding.space.askable(points) & answer.progress.is_open(points)]
        if few := [row for row in rows if seen.n[row] < precise]:
            return [(seen.points[row], int(precise - seen.n[row])) for row in few]
    return checks


def _noise_at_the_leader(answer: Recommendation, output: int) -> float:
    """The standard deviation of one output."""
    model, leader = answer.models[output], answer.leaders[:1]
    variance = model.replication_variance(
        answer.embedding(answer.points[leader]), answer.values[output, leader]
    )
    return math.sqrt(variance[0]) * model.seen.unit


def _basin_checks(setup: Setup, answer: Recommendation) -> list[Check]:
    """Steps down in other basins, until the lowest point of each has been repeated and surrounded.

    A model that was fitted to one basin smooths another away.
    """
    model, progress, embedding = answer.models[0], answer.progress, answer.embedding
    reach, checks = constants.BASIN_RADIUS * embedding.varying**0.5 / 2, list[Check]()
    rng = setup.rng(constants.Stream.BASINS, progress.settled)
    for row in other_basins(answer):
        point, foot = model.seen.points[row], model.sites[row]
        if (lacking := int(enough_outputs(setup, model.seen.exact) - model.seen.n[row])) > 0:
            checks.append((point, lacking))
        if (np.linalg.norm(model.sites - foot, axis=1) < reach).sum() >= constants.BASIN_POINTS:
            continue
        starts = np.tile(point, (constants.BASIN_MOVES, 1))
        steps = np.unique(Mover(embedding.space).mutate(starts, rng, shortest=constants.BASIN_STEP), axis=0)
        ways = np.linalg.norm(embedding(steps) - foot, axis=1)
        steps = steps[(ways < reach) & (progress.outputs_at(steps) == 0) & progress.is_open(steps)]
        if len(steps):
            means, stds, _ = model.laws(embedding(steps), model.sites[:0])
            checks += [(codes, 1) for codes in steps[np.argsort(means - stds)[: constants.BASIN_POINTS // 3]]]
    return checks


def noise_checks(setup: Setup, answer: Recommendation, *, final: bool) -> list[Check]:
    """Repeats at the levels of each output on which the answer rests. They show the noise there, or that there is none.

    Single outputs that scatter more than the repeats do may be noisier, or may truly differ. More repeats tell which.
    """
    progress, space, checks = answer.progress, answer.embedding.space, {}
    wanted = min(
        2 + len(progress.situation.data.batches) // constants.TRIALS_PER_REPEAT, constants.LEAST_OUTPUTS
    )
    for output, model in enumerate(answer.models):
        seen, telling = model.seen, ~on_a_floor(model.seen.mean) | model.seen.squares.any()
        rows = np.flatnonzero(telling & space.askable(seen.points) & ~is_among(seen.points, progress.barred))
        if seen.exact and not setup.definition.deterministic and len(rows):
            # Noisy outputs can tie, as sales do at full stock. The result that fits worst is likeliest to differ.
            rows = rows[np.argsort(-np.abs(np.divide(*model.left_out)[rows]) * (seen.n[rows] == 1))]
            if seen.degrees < math.log2(len(seen.mean) / constants.EXACT_RETEST):
                checks[tuple(seen.points[rows[0]])] = seen.points[rows[0]], 1
        if seen.exact or not len(rows):
            continue
        levels = answer.values[output, answer.leaders] if seen.aim.is_objective else np.zeros(0)
        levels = np.append(np.sort(levels)[:: -(len(levels) // 3 + 1)], answer.aims.ends(output))
        repeats = wanted * (constants.SCATTER_REPEATS if model.scatters else 1)
        share = (repeats + (_final_repeats(answer, output) if final else 0)) / len(levels)
        for level in levels:
            near = rows[np.argsort(np.abs(model.levels[rows] - level), kind="stable")]
            near = near[: max(len(near) // constants.NOISE_BANDS, 3)]
            lacking = math.ceil(share - (seen.n[near] - 1).sum())
            for row in near[np.argsort(seen.n[near], kind="stable")][: max(lacking, 0)]:
                checks[tuple(seen.points[row])] = seen.points[row], 1
    return list(checks.values())


def _final_repeats(answer: Recommendation, output: int) -> float:
    """The larger the noise, the larger the jumps between the points of a lattice that could pass for it."""
    if not (answer.aims.is_plain and answer.embedding.space.discrete):
        return constants.FINAL_REPEATS
    tolerances = _noise_at_the_leader(answer, output) / answer.claim.tolerances[0]
    return min(constants.FINAL_REPEATS * (1 + tolerances), constants.MOST_FINAL_REPEATS)


def outlier_checks(setup: Setup, answer: Recommendation) -> list[Check]:
    """A leave-one-out outlier is run again. If it stays low, so are points around it, nearer each time.

    A smooth fit takes one low result for noise, though it may be all that shows of a narrow well.
    """
    checks: list[Check] = []
    progress, space = answer.progress, answer.embedding.space
    for model in answer.models:
        seen, scores = model.seen, np.divide(*model.left_out)
        odd = np.flatnonzero((scores < -constants.LOW_OUTLIER) | (scores > constants.HIGH_OUTLIER))
        followed = 0
        for row in odd[np.argsort(-np.abs(scores[odd]))][: 4 * constants.OUTLIERS_FOLLOWED]:
            at = model.rows.point[row]
            point, found = seen.points[at], []
            if not (space.askable(point) & progress.is_open(point[None]))[0]:
                continue
            if not seen.exact and seen.n[at] < (
                enough_outputs(setup, False) if scores[row] < 0 else setup.definition.replications + 1
            ):
                found = [(point, max(int(seen.n[at]), 1))]
            elif scores[row] < 0 and len(seen.mean) > 1:
                gaps = np.linalg.norm(model.sites - model.sites[at], axis=1)
                nearest = np.argsort(gaps)[1 : 2 * answer.embedding.varying + 1]
                if (
                    seen.mean[at] < seen.mean[nearest].min()
                    and answer.embedding.varying <= constants.FEW_PARAMETERS
                ):
                    step = np.clip(
                        gaps[nearest[-1]] / constants.STEP_RATIO,
                        constants.SHORTEST_STEP,
                        constants.LONGEST_STEP,
                    )
                    found = _unseen_neighbours(answer, point, step)
            followed += bool(found)
            checks += found if followed <= constants.OUTLIERS_FOLLOWED else []
    return checks


def _neighbours(answer: Recommendation, point: Floats, step: float) -> Floats:
    """The open points a `step` from this one along each ordered axis. On a coarse axis the step is one level."""
    space, progress = answer.embedding.space, answer.progress
    mover = Mover(space)
    moves = np.eye(space.dimension)[mover.ordered]
    moves, unit = np.vstack([moves, -moves]), space.to_unit(point)
    around = space.codes_at(np.clip(unit + step * moves, 0, 1))
    around = np.where(
        moves == 0, point, np.where(space.continuous | (np.abs(around - point) >= 1), around, point + moves)
    )
    around = mover.snap(around)
    return around[progress.is_open(around) & (progress.success_chances(around) > 0.5)]


def _unseen_neighbours(answer: Recommendation, point: Floats, step: float) -> list[Check]:
    """Those of the neighbours that have no result within about half the way."""
    around = _neighbours(answer, point, step)
    sites, results = answer.embedding(around), answer.embedding(answer.progress.situation.data.points)
    ways = np.linalg.norm(sites - answer.embedding(point[None]), axis=1)
    unseen = (cdist(sites, results).min(axis=1) > constants.NEAR_ENOUGH * ways) & (ways > step / 4)
    return [(codes, 1) for codes in around[unseen]]
