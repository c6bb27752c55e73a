"""The Python client of Simtell. What is named here is the public interface.

study = simtell.Client().create_study(parameters=[...], goal={"kind": "minimize", "tolerance": 1})
state = study.optimize(simulate)
"""

from simtell._client import Client
from simtell._design import Design
from simtell._errors import (
    AccessDenied,
    ApiError,
    Conflict,
    DesignFailed,
    Invalid,
    NotFound,
    SimtellError,
    StudyFailed,
    TrialFailed,
    Unavailable,
)
from simtell._replies import (
    AskReply,
    Assurance,
    Contender,
    DesignEstimate,
    DesignState,
    Estimate,
    PointRecord,
    Prediction,
    ProgressRecord,
    StudyState,
    TellReply,
    Trial,
    TrialCounts,
    TrialRecord,
)
from simtell._study import Study

__all__ = [
    "AccessDenied",
    "ApiError",
    "AskReply",
    "Assurance",
    "Client",
    "Conflict",
    "Contender",
    "Design",
    "DesignEstimate",
    "DesignFailed",
    "DesignState",
    "Estimate",
    "Invalid",
    "NotFound",
    "PointRecord",
    "Prediction",
    "ProgressRecord",
    "SimtellError",
    "Study",
    "StudyFailed",
    "StudyState",
    "TellReply",
    "Trial",
    "TrialCounts",
    "TrialFailed",
    "TrialRecord",
    "Unavailable",
]
