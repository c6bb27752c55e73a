"""Which solver serves which kind of design. A process loads only the solvers it runs."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from simtell_app.schemas.designs.resource import DesignRequest, DesignResult


def _function(verb: str, kind: str) -> Callable[[DesignRequest], Any]:
    """The module of a kind has `check_<kind>` and `solve_<kind>`."""
    return getattr(import_module(f"{__package__}.{kind}"), f"{verb}_{kind}")


def check_design(request: DesignRequest) -> None:
    """Quick. Raises `Invalid` for a request that has no meaning or is past a limit."""
    _function("check", request.kind)(request)


def solve_design(request: DesignRequest) -> DesignResult:
    return _function("solve", request.kind)(request)
