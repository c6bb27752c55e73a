"""The optimiser's heuristic constants. They were chosen on the tuning set, and none follows from theory.

The priors of the kernels stand with the kernels, in `numerics.gp.kernels`.
"""

from enum import IntEnum, auto


class Stream(IntEnum):
    """What a random generator is for."""

    DESIGN = auto()
    ASSESSMENT = auto()
    SCHEDULE = auto()
    BASINS = auto()


# Safety factors. docs/benchmarks/optimizer.md shows what removing each of them costs.

# With a tolerance or a limit, the kernel's variance is multiplied by this, as a fit understates what it has not seen.
CAUTION = 2.0
# The odds against the answer are multiplied by this, as a study that looks after every round can stop on a lucky run.
LOOKS = 3.0
# The noise variance of a skewed, limited output is raised by this many times itself. Past this many outputs, by less.
SKEW_ALLOWANCE, SKEW_OUTPUTS = 2.0, 100
# The answer's chance to break a limit is this many times below 1 - confidence, if any point's is. A stop must leave
# room for its other errors.
STOP_STRICTNESS = 2 * LOOKS
# Without a stop it grows by one for this many outputs, within these bounds. A longer study has more points near the
# limit, of which the answer is the luckiest, and pays less for a standard error of room.
OUTPUTS_PER_STRICTNESS, BUDGET_STRICTNESS = 100, (2.0, 50.0)
# Without a tolerance, a rival must clear each limit by this many of the standard errors that the whole budget buys.
RESOLVABLE = 4.0
# Space-filling points that test a confident model, for one, two, three, and more parameters.
AUDIT_POINTS = (60, 140, 180, 200)
# A short budget halves the audit at most this far, so that it can also pay for what the audit finds.
FEWEST_AUDIT_POINTS = 60
# Beyond those, it takes at most this share of the budget that is left.
AUDIT_SHARE = 0.6
# Fewer outputs than this say little about a point, or about the noise.
LEAST_OUTPUTS = 8
# The noise at a level is measured among the points nearest to that level: one in this many of all.
NOISE_BANDS = 5
# Where single outputs scatter this many times more than repeats do, this many times more repeats are made.
EXCESS_SCATTER, SCATTER_REPEATS = 1.5, 4
# A stop needs this many more. A few often overstate the noise, which then hides true differences between points.
FINAL_REPEATS = 20
# On a lattice, as many again for each tolerance in the noise's standard deviation, and up to this many in all.
MOST_FINAL_REPEATS = 80
# Until the stop is near, a round makes one repeat, and one more for this many points. A repeat is due this often.
POINTS_PER_REPEAT, TRIALS_PER_REPEAT = 40, 12
# A result this many standard deviations below its leave-one-out prediction may be the flank of a narrow well.
LOW_OUTLIER = 3.5
# One this far above may be a wild result, which would pass for roughness if it were not repeated.
HIGH_OUTLIER = 6.0
OUTLIERS_FOLLOWED = 3
# As shares of an axis: the steps around an outlier, and the step to the best point's neighbours.
LONGEST_STEP, SHORTEST_STEP, NEIGHBOUR_STEP = 1 / 12, 2e-5, 1 / 64
# Each step is this many times shorter than the last. A result within this share of a step stands for the one there.
STEP_RATIO, NEAR_ENOUGH = 3, 0.6
# Beside a sharp optimum, each neighbour is run until its standard error is this share of the tolerance, or this often.
FLANK_PRECISION, MOST_FLANK_OUTPUTS = 1 / 3, 24
# With many parameters, this many other basins are climbed down until this many points lie near the bottom of each.
BASINS, BASIN_POINTS = 2, 24
# Basins lie this share of the box's diagonal apart, and count up to this share of the range above the best.
BASIN_RADIUS, BASIN_DEPTH = 0.15, 0.75
# The steps down are chosen among this many, of at least this share of an axis.
BASIN_MOVES, BASIN_STEP = 300, 0.05

# The schedule.

# The initial design has 10 + 8·d points, up to this many, and takes at most this share of a budget.
LARGEST_DESIGN, DESIGN_SHARE = 60, 0.2
# Past this many parameters a sample of the space says little, so the search keeps near the points that did well.
FEW_PARAMETERS = 4
# The size of the steps by which half of the design then varies the baseline, as a share of each axis.
BASELINE_STEP = 0.2
# A round holds this share of the trials so far. Planning then costs about the same per trial at any size.
ROUND_SHARE, LARGEST_ROUND = 1 / 14, 24
# It spends at most this share of the budget that is left, so that the last results still steer.
ROUND_BUDGET_SHARE = 1 / 6
# Past this many pending trials the model has nothing more to say, and further ones fill the space.
INFORMED_TRIALS = 128
# One trial in this many fills the space, until there are this many points for each parameter.
EXPLORE_EVERY, EXPLORED_PER_AXIS = 6, 100
# With d parameters, none does so unless the budget pays for this many times d² trials.
EXPLORING_BUDGET = 15
# The budget's last trials go to the answer, and not to checks or the audit.
LAST_TRIALS = 3
# One trial in this many goes to the predicted optimum, with a tolerance and without.
EXPLOIT_EVERY, BOLD_EXPLOIT_EVERY = 4, 3
# With this many points failed and none succeeded, the simulator is taken to be broken.
HOPELESS_FAILURES = 30

# The choice of trials.

# A trial is priced at its replications plus this overhead, which grows with the effort so far, so that batches grow.
OVERHEAD, OVERHEAD_PER_REPLICATION = 0.2, 1 / 500
# A second trial at one point in a round is worth this share of its due: a new point also tests the model.
REPEAT_WEIGHT = 0.7
# Of points within half this many tolerances of each other, the best known is recommended.
FRONT_SLACK = 0.4
LARGEST_FRONT = 200
# Without tolerances, a front is resolved to this share of its extent.
FRONT_RESOLUTION = 1 / 40
# No study ends as infeasible while a point is this likely to be feasible.
LIKELY_FEASIBLE = 0.8
# Where failures seem likely, a run still counts as this likely to succeed, so that the region gets outlined.
LEAST_SUCCESS = 0.03
# With shared seeds: the groups of seeds that the design rotates over, and the points that each group is weighed at.
DESIGN_GROUPS, SEEDED_POINTS = 3, 40
# A new group has about this share of the effort so far, and this many recent groups stay on offer.
GROUP_SHARE, RECENT_GROUPS = 1 / 50, 4

# The candidates. A pair is for a normal round, and for the thorough assessment that a stop needs.

# A space of up to this many points is weighed whole.
LISTED = (2048, 16_384)
# Before a stop, the mean is computed at every point of a box up to this size.
SCANNED = 2_500_000
SAMPLED, MUTATED, GENERATIONS = (320, 2048), (200, 512), (2, 5)
# The evaluations of the model that one descent may make.
DESCENT_CALLS = (10, 25)
# The candidates that enter the joint draws, the draws, and those that are followed downhill.
WORKING, DRAWS, DESCENDED = (180, 700), (256, 1000), (48, 200)

# The model.

# A fit is renewed when the results have grown by this factor; and before an answer, by this one.
REFIT_GROWTH, FINAL_REFIT_GROWTH = 1.25, 1.05
# The most rows in a fit and in the posterior that plans, and the most points in the model of the noise.
FITTED_ROWS, MODELLED_ROWS, NOISE_SITES = 300, 1500, 80
# The smooth model of the noise counts as this many replications beside a point's own.
NOISE_DEGREES = 10.0
# A limited output's variance at its limit is that of the third of the repeats nearest to it, and at least this many.
LIMIT_DEGREES = 12
# As shares of that variance: the least that any point is taken to have, and the least that a sample counts as.
LEAST_NOISE, LEAST_TELLING_NOISE = 2 / 3, 0.02
# Error may grow with the height above the answer, by up to this share of it. Poor regions then bend the fit less.
HEIGHT_SHARE = 0.3
# Outputs above a gap this many times the range below it are penalties, and stay out of the model.
CLIFF = 1000.0
# An output is exact once the chance that its repeats agreed by luck is below this.
EXACT_LUCK = 0.02
# It is tested again each time that the points double, from this many.
EXACT_RETEST = 10
# Differences below this many prior standard deviations drown in the posterior's rounding.
RESOLUTION = 2e-5
