"""Which sparse library factors matrices. Cheap to import, for the health check."""

import os
from functools import cache
from typing import Literal

Library = Literal["cholmod", "superlu"]


@cache
def _has_cholmod() -> bool:
    # An installed scikit-sparse can still lack its shared library, or be a release with another API.
    try:
        from sksparse.cholmod import analyze  # noqa: F401
    except (ImportError, ValueError):
        return False
    return True


def factorization_library() -> Library:
    """CHOLMOD where it loads, unless SIMTELL_FACTORIZATION=superlu; else SciPy's SuperLU."""
    forced = os.environ.get("SIMTELL_FACTORIZATION", "").strip().lower() == "superlu"
    return "cholmod" if not forced and _has_cholmod() else "superlu"
