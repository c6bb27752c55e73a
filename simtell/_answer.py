"""A study's answer in words. The client, the command line, the dashboard and the report all take it from here."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from simtell._format import (
    chance,
    count,
    half_width,
    listing,
    number,
    percent,
    point_text,
    with_error,
    with_unit,
)

Json = Mapping[str, Any]

# The name of the only output of a study that names none.
UNNAMED = ""

_SCOPES = {"regions": "the regions that were searched", "sampled": "the points that were sampled"}
_DESIGN_ESTIMATES = {"quadrature": "integral", "regression": "trend's coefficient"}
_PARAMETERS_IN_BRIEF = 4


class Answer:
    """What to say of a study, given the JSON of `GET /v1/studies/{study}`."""

    def __init__(self, study: Json) -> None:
        self.study = study
        self.goal: Json = study["goal"]
        self.model: Json = study["model"]
        self.best: Json | None = study["best"]
        self.closest: Json | None = study.get("closest")
        self.front: list[Json] = study.get("front") or []
        self.subject_to: list[Json] = self.goal.get("subject_to") or []
        self.units: dict[str, str | None] = {
            output["name"]: output.get("unit") for output in study.get("outputs") or [{"name": UNNAMED}]
        }
        self.main_output: str = self.goal.get("output") or next(iter(self.units))
        self.objectives: list[Json] = self.goal.get("objectives") or []
        if self.objectives:
            self.main_output = self.objectives[0]["output"]
        elif self.goal["kind"] in ("minimize", "maximize"):
            aim = {"direction": self.goal["kind"], "tolerance": self.goal.get("tolerance")}
            self.objectives = [{"output": self.main_output, **aim}]

    # Names and amounts.

    def name(self, output: str | None = None) -> str:
        return output or self.main_output or "output"

    def unit(self, output: str | None = None) -> str | None:
        return self.units.get(output or self.main_output)

    def label(self, output: str | None = None) -> str:
        """For an axis or a column."""
        return f"{self.name(output)} ({unit})" if (unit := self.unit(output)) else self.name(output)

    def amount(self, output: str | None, value: float, digits: int = 6) -> str:
        return with_unit(number(value, digits), self.unit(output))

    def quantity(
        self, output: str | None, mean: float, std_error: float, replications: int | None = None
    ) -> str:
        aims = [aim for aim in self.objectives if aim["output"] == (output or self.main_output)]
        tolerance = aims[0].get("tolerance") if aims else None
        return with_error(mean, std_error, self.unit(output), replications, tolerance)

    def estimate_of(self, holder: Json, output: str) -> tuple[float, float] | None:
        """One output's mean and standard error in `best`, `comparison` or the like."""
        found = holder if output == self.main_output else (holder.get("outputs") or {}).get(output)
        return (found["mean"], found["std_error"]) if found else None

    def bounds(self, limit: Json) -> str:
        low, high, output = limit.get("min"), limit.get("max"), limit["output"]
        if low is not None and high is not None:
            return f"between {number(low, 6)} and {self.amount(output, high)}"
        return (
            f"at least {self.amount(output, low)}"
            if low is not None
            else f"at most {self.amount(output, limit['max'])}"
        )

    @property
    def run_noun(self) -> str:
        return "evaluation" if self.goal["kind"] in ("reconstruct", "integrate") else "replication"

    @property
    def budget_noun(self) -> str:
        return "time unit" if self.goal.get("effort") == "time" else self.run_noun

    @property
    def estimate_name(self) -> str:
        if self.goal["kind"] == "design":
            return _DESIGN_ESTIMATES.get(self.model.get("purpose", ""), "weighted sum of the outputs")
        if self.goal["kind"] == "integrate":
            return "integral"
        return f"{'weighted ' if self.goal.get('weight') else ''}average {self.name()}"

    @property
    def estimate(self) -> str | None:
        if (estimate := self.study["estimate"]) is None:
            return None
        # An integral or a weighted sum does not have the output's unit.
        unit = self.unit() if self.goal["kind"] == "metamodel" else None
        return with_error(estimate["value"], estimate["std"], unit)

    @property
    def typical_error(self) -> str | None:
        """The root mean square of the predictions' standard deviations, if the method reports it."""
        criterion = self.model.get("criterion") or {}
        error = criterion["std"] if criterion.get("name") == "imse" else self.model.get("rms_error")
        return None if error is None else self.amount(None, error, 2)

    @property
    def probability(self) -> float | None:
        return (self.study["assurance"] or {}).get("probability")

    @property
    def aims_at_confidence(self) -> bool:
        """The published GMIA stops on expected improvement, and KN has a promise of its own."""
        return (
            bool(self.objectives) and self.goal.get("method", "auto") == "auto" and not self.goal.get("model")
        )

    @property
    def _leads_with_error(self) -> bool:
        return self.typical_error is not None and self.goal["kind"] != "integrate"

    @property
    def _settled(self) -> bool:
        return self.study["stop_reason"] in ("tolerance_met", "complete")

    # The headline.

    @property
    def headline_parts(self) -> tuple[str, str]:
        """The headline's opening words, and the finding that ends it."""
        study, so_far = self.study, "" if self._settled else " so far"
        if self.best:
            return f"The best point{so_far} is ", point_text(self.best["point"])
        if self.front:
            names = listing([objective["output"] for objective in self.objectives])
            return f"The trade-off between {names}{so_far} has ", count(len(self.front), "point")
        if study["stop_reason"] == "infeasible":
            return "No point meets the limits with room to spare", ""
        if self.closest:
            return (
                f"No point {'was' if study['status'] == 'finished' else 'is yet'} shown to meet the limits",
                "",
            )
        if self._leads_with_error:
            return "Predictions are typically off by ", self.typical_error or ""
        if self.estimate:
            return f"The {self.estimate_name} is ", self.estimate
        if study["replications_used"] and (design := self.model.get("design")):
            told = f"{number(design['points_told'])} of the design's {count(design['points'], 'point')}"
            return "There are results at ", told
        if study["status"] in ("finished", "failed"):
            return "The study ended without an answer", ""
        return "No answer yet" if study["replications_used"] else "No results yet", ""

    @property
    def headline(self) -> str:
        return "".join(self.headline_parts)

    @property
    def brief(self) -> str:
        """A few words, for a list or a progress line."""
        if best := self.best:
            shown = dict(islice(best["point"].items(), _PARAMETERS_IN_BRIEF))
            more = ", ..." if len(shown) < len(best["point"]) else ""
            return f"best {self.quantity(None, best['mean'], best['std_error'])} at {point_text(shown)}{more}"
        if self.front:
            return f"a trade-off of {count(len(self.front), 'point')}"
        if self.closest:
            return "no point shown to meet the limits"
        if self._leads_with_error:
            return f"typical prediction error {self.typical_error}"
        return f"{self.estimate_name} {self.estimate}" if self.estimate else ""

    # What follows it.

    @property
    def sentences(self) -> list[str]:
        """The answer in full, after the headline."""
        said = [*self.finding, self.assurance, self.binding, self.gain, *self.confirmation]
        return [sentence for sentence in said if sentence]

    @property
    def finding(self) -> list[str]:
        study = self.study
        points = count(study["points_simulated"], "point")
        if best := self.best:
            return [f"Its expected {self.name()} is {self.quantity(None, best['mean'], best['std_error'])}."]
        if self.front:
            spans = [span for objective in self.objectives if (span := self._span(objective["output"]))]
            return [f"{'Along it,' if len(self.front) > 1 else 'There,'} {listing(spans)}."] if spans else []
        if self.closest:
            return [f"The nearest miss is {point_text(self.closest['point'])}."]
        if self._leads_with_error or self.estimate:
            kind = (
                "own root-mean-square error over the whole range"
                if self._leads_with_error
                else "95% interval"
            )
            said = [f"That is the model's {kind}, from results at {points}."]
            if tolerance := self.goal.get("tolerance"):
                said.append(f"The study aims for a standard error of {self.amount(None, tolerance)}.")
            return said
        if study["replications_used"]:
            return [f"It has {count(study['replications_used'], self.run_noun)} at {points}."]
        if self.goal["kind"] == "metamodel" and study["budget"] is None:
            return ["This study has no budget, so it hands out no trials. Give it data, or set a budget."]
        return []

    def _span(self, output: str) -> str | None:
        estimates = sorted(filter(None, (self.estimate_of(point, output) for point in self.front)))
        if not estimates:
            return None
        low, high = (self.quantity(output, *estimate) for estimate in (estimates[0], estimates[-1]))
        return f"{output} is {low}" if len(estimates) == 1 else f"{output} runs from {low} to {high}"

    @property
    def _claim(self) -> str | None:
        """What a stop would claim."""
        if not self.objectives or self.objectives[0].get("tolerance") is None:
            return None
        margins = [self.amount(objective["output"], objective["tolerance"]) for objective in self.objectives]
        if self.front:
            each = listing(
                [f"{margin} in {aim['output']}" for margin, aim in zip(margins, self.objectives, strict=True)]
            )
            return f"these points cover the whole trade-off, to within {each}"
        if not self.best:
            return "no point meets the limits with their tolerances to spare" if self.closest else None
        if self.subject_to:
            them = "the limits" if len(self.subject_to) > 1 else "the limit"
            return f"this point meets {them}, and that no point safely within {them} beats it by more than {margins[0]}"
        return f"no other point beats it by more than {margins[0]}"

    @property
    def _is_established(self) -> bool:
        if self.goal.get("method") == "kn":
            return self._settled
        return self.probability is not None and self.probability >= self.goal["confidence"]

    @property
    def assurance(self) -> str | None:
        """How sure the answer is. The probability may be a lower bound, so a low one rules nothing out."""
        claim, probability = self._claim, self.probability
        if claim is None:
            return None
        confidence = percent(self.goal["confidence"])
        if self.goal.get("method") == "kn":
            if not self._settled:
                return (
                    "The selection is not finished, so a scenario that is still in the running may beat it."
                )
            return (
                "It was selected from all the scenarios by Kim and Nelson's procedure, which uses no model. "
                f"If one scenario leads by {self.amount(None, self.goal['tolerance'])} or more, "
                f"the procedure picks it with a chance of at least {confidence}."
            )
        if probability is None:
            return "It is too early to say how sure that is."
        if self._is_established:
            return f"The model is {chance(probability)} sure that {claim}."
        if not self.best and not self.front:
            return "A point that meets them may still be found."
        if probability < 0.01:
            return f"The results do not yet show that {claim}."
        if not self.aims_at_confidence:
            return f"The model is {chance(probability)} sure that {claim}."
        return f"The model is only {chance(probability)} sure that {claim}; the study asks for {confidence}."

    @property
    def binding(self) -> str | None:
        names = self.study.get("binding") or []
        if not names or not (self.best or self.front):
            return None
        subject = "limits on {} bind: looser ones" if len(names) > 1 else "limit on {} binds: a looser one"
        gain = {"minimize": f"lower {self.name()}", "maximize": f"higher {self.name()}"}
        return f"The {subject.format(listing(names))} would allow a {gain.get(self.goal['kind'], 'better trade-off')}."

    @property
    def limits(self) -> list[str]:
        """Each limit beside the value at the best point, or at the nearest miss."""
        said = []
        for limit in self.subject_to:
            output, point = limit["output"], self.best or self.closest
            estimate = self.estimate_of(point, output) if point else None
            value = f"; it is {self.quantity(output, *estimate)}" if estimate else ""
            said.append(f"{output} must be {self.bounds(limit)}{value}.")
        return said

    def _versus_baseline(self, difference: Json, replications: int | None = None) -> str:
        mean, std_error = difference["mean"], difference["std_error"]
        if mean == 0:
            return "the same as at the baseline"
        size = self.quantity(None, abs(mean), std_error, replications)
        unclear = ", which is within the noise" if abs(mean) < half_width(std_error, replications) else ""
        return f"{size} {'lower' if mean < 0 else 'higher'} than at the baseline{unclear}"

    @property
    def gain(self) -> str | None:
        if not (self.best and (comparison := self.study.get("comparison"))):
            return None
        if self.best["point"] == self.study.get("baseline"):
            return "It is the baseline itself."
        return f"Its {self.name()} is {self._versus_baseline(comparison)}."

    @property
    def confirmation(self) -> list[str]:
        if not (check := self.study.get("confirmation")):
            return []
        runs, difference = check["replications"], check.get("difference")
        average = self.quantity(None, check["mean"], check["std_error"], runs)
        versus = f": {self._versus_baseline(difference, runs)}" if difference else ""
        return [f"In {count(runs, 'fresh replication')}, its {self.name()} averaged {average}{versus}."]

    @property
    def effort(self) -> str:
        study = self.study
        runs = f"{count(study['replications_used'], self.run_noun)} at {count(study['points_simulated'], 'point')}"
        if study["budget"] is None:
            return runs
        return f"{runs}; {number(study['budget_used'], 6)} of a budget of {number(study['budget'], 6)}"

    @property
    def caveats(self) -> list[str]:
        """What was not established, besides the study's own `warnings`."""
        study, said = self.study, []
        has_answer = bool(self.best or self.front)
        if study["status"] in ("running", "paused") and study["budget_used"]:
            said.append("The study has not finished, so the answer may still change.")
        if not study["up_to_date"]:
            said.append("The latest results are not in this answer yet.")
        if has_answer and self._claim is None:
            said.append("The study has no tolerance, so it makes no claim about how near the best this is.")
        elif self._claim and not self._is_established:
            said.append(
                f"It was not shown, at {percent(self.goal['confidence'])} confidence, that {self._claim}."
            )
        elif study["stop_reason"] == "budget_spent" and self.goal.get("tolerance") and not self.objectives:
            said.append("The budget ended before the error fell to the tolerance.")
        if self.goal.get("method") == "kn":
            said.append("The selection assumes that outputs are roughly normal.")
        elif has_answer and not self.aims_at_confidence:
            said.append("This method stops on expected improvement, which promises no rate of error.")
        if scope := _SCOPES.get((study["assurance"] or {}).get("scope", "all")):
            said.append(f"Only {scope} were weighed, so a better point may lie elsewhere.")
        if self.best and not study.get("confirmation") and not study.get("deterministic"):
            said.append("The best point was not confirmed on fresh replications, so luck may flatter it.")
        return said
