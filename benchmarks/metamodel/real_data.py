"""How well a metamodel forecasts held-out replications of a real data set.

python -m benchmarks.metamodel.real_data TRAIN.csv TEST.csv
python -m benchmarks.metamodel.real_data DATA.csv --fitters Simtell "hetGPy Gaussian"    # ten folds of the sites

A file has a header, a column per parameter and the output last. A row is one replication.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.metamodel.fits import FITTERS
from simtell_app.numerics.arrays import Floats

_FOLDS = 10


def folds(rows: Floats, seed: int) -> Iterator[tuple[Floats, Floats]]:
    """Training and test rows. A site's replications stay together."""
    site = np.unique(rows[:, :-1], axis=0, return_inverse=True)[1].ravel()
    fold = np.random.default_rng(seed).permutation(site.max() + 1)[site] % _FOLDS
    return ((rows[fold != held], rows[fold == held]) for held in range(_FOLDS))


def forecast(fitter: str, train: Floats, test: Floats) -> Floats:
    """(2, n): each test row's error, and the variance that was forecast for it."""
    low, span = train[:, :-1].min(axis=0), np.ptp(train[:, :-1], axis=0)
    sites, site = np.unique((train[:, :-1] - low) / span, axis=0, return_inverse=True)
    with warnings.catch_warnings(action="ignore"):
        predict = FITTERS[fitter](sites, [train[site.ravel() == row, -1] for row in range(len(sites))])
        mean, variance, noise = predict((test[:, :-1] - low) / span)
    return np.array([test[:, -1] - mean, variance + noise])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path, nargs="?")
    parser.add_argument("--fitters", nargs="+", choices=list(FITTERS), default=["Simtell"])
    parser.add_argument("--seeds", type=int, default=5, help="how often the sites are dealt into folds")
    options = parser.parse_args()
    train, *test = (
        np.loadtxt(path, delimiter=",", skiprows=1) for path in (options.train, options.test) if path
    )
    rounds = [[(train, *test)]] if test else [list(folds(train, seed)) for seed in range(options.seeds)]
    print("| Fitted by | Score | By seed | RMSE of an output | Coverage | CPU s |\n" + "| --- " * 6 + "|")
    for fitter in options.fitters:
        started = time.process_time()
        errors, variances = np.stack(
            [np.hstack([forecast(fitter, *split) for split in splits]) for splits in rounds], axis=1
        )
        # Proper score 27 of Gneiting and Raftery (2007), as Binois, Gramacy and Ludkovski (2018) use it.
        scores = np.mean(-(errors**2) / variances - np.log(variances), axis=1)
        print(
            f"| {fitter} | {scores.mean():.2f} | {', '.join(f'{score:.2f}' for score in scores)} "
            f"| {np.sqrt(np.mean(errors**2)):.3g} | {np.mean(errors**2 < 1.96**2 * variances):.1%} "
            f"| {time.process_time() - started:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
