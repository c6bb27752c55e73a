"""A simulation whose mean response is known."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

from simtell_app.numerics.arrays import Floats


@dataclass(frozen=True)
class Problem:
    """`study` is the JSON that creates its study. Points are the user's: a value per parameter name."""

    name: str
    summary: str
    study: Mapping[str, Any]
    simulate: Callable[[Mapping[str, Any], int, Generator], Floats]
    """(point, replications, generator) to one output per replication."""
    truth: Callable[[Mapping[str, Any]], float]
    best: Mapping[str, Any]
    """A point at which `truth` is lowest."""
    noise: Callable[[Mapping[str, Any]], float] | None = None
    """The standard deviation of one output, where an output is the truth plus normal noise."""

    @property
    def optimum(self) -> float:
        return self.truth(self.best)
