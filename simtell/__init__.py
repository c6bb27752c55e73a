"""The Python client of Simtell. What is named here is the public interface.

result = simtell.minimize(simulate, {"servers": range(1, 51)}, tolerance=0.5)

With a server, which several machines can share:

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
from simtell._one_call import maximize, metamodel, minimize, pareto
from simtell._replies import (
    AskReply,
    Assurance,
    Comparison,
    Confirmation,
    Contender,
    DesignEstimate,
    DesignState,
    Effect,
    Effects,
    Estimate,
    ImportReply,
    OutputEstimate,
    OutputPrediction,
    OutputSummary,
    PointRecord,
    Prediction,
    ProgressRecord,
    Records,
    ResultRecord,
    SelectionReply,
    StudyState,
    TellReply,
    Trial,
    TrialCounts,
    TrialRecord,
)
from simtell._result import Result
from simtell._study import Study

__all__ = [
    "AccessDenied",
    "ApiError",
    "AskReply",
    "Assurance",
    "Client",
    "Comparison",
    "Confirmation",
    "Conflict",
    "Contender",
    "Design",
    "DesignEstimate",
    "DesignFailed",
    "DesignState",
    "Effect",
    "Effects",
    "Estimate",
    "ImportReply",
    "Invalid",
    "NotFound",
    "OutputEstimate",
    "OutputPrediction",
    "OutputSummary",
    "PointRecord",
    "Prediction",
    "ProgressRecord",
    "Records",
    "Result",
    "ResultRecord",
    "SelectionReply",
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
    "maximize",
    "metamodel",
    "minimize",
    "pareto",
]
