"""How near a study is to its stop."""

import copy
from dataclasses import dataclass
from functools import cached_property

from simtell_app.numerics.arrays import Floats
from simtell_app.strategies.base import Setup
from simtell_app.strategies.optimize import constants
from simtell_app.strategies.optimize.assessment import Assessment
from simtell_app.strategies.optimize.candidates import Domain
from simtell_app.strategies.optimize.checks import (
    Check,
    audit_size,
    final_checks,
    noise_checks,
    outlier_checks,
)
from simtell_app.strategies.optimize.recommendation import Recommendation


@dataclass(frozen=True)
class Audit:
    """The study fills the space from `since` tried points `until` that many, to test a model that is confident."""

    since: int
    until: int


class Standing:
    """`proven` says that the study may stop."""

    def __init__(self, setup: Setup, domain: Domain, answer: Recommendation, audit: Audit | None) -> None:
        self._setup, self.domain, self.answer, self.proven = setup, domain, answer, False
        self.assessment = self.assess()
        self.audit = audit or (self._new_audit() if self.confident else None)

    def assess(
        self, *, thorough: bool = False, spread: float = 1.0, known: Floats | None = None
    ) -> Assessment:
        progress = self.answer.progress
        rng = self._setup.rng(
            constants.Stream.ASSESSMENT, len(progress.situation.data.batches), progress.settled
        )
        return Assessment(self.domain, self.answer, rng, thorough=thorough, spread=spread, known=known)

    @property
    def confident(self) -> bool:
        """Whether the model alone would stop."""
        aims = self.answer.aims
        return aims.tolerances is not None and self.assessment.probability >= aims.confidence

    @cached_property
    def audited(self) -> float:
        """The share of the audit that has results."""
        settled, audit = self.answer.progress.settled, self.audit
        if (audit is not None and settled >= audit.until) or self.answer.progress.covers(self.domain.listed):
            return 1.0
        return 0.0 if audit is None else max(settled - audit.since, 0) / (audit.until - audit.since)

    @property
    def awaits_checks_only(self) -> bool:
        return self.confident and self.audited == 1

    @cached_property
    def checks(self) -> list[Check]:
        checks = outlier_checks(self._setup, self.answer)
        repeats = noise_checks(self._setup, self.answer, final=self.awaits_checks_only)
        if self.awaits_checks_only:
            return checks + repeats + final_checks(self._setup, self.answer)
        return checks + repeats[: 1 + self.answer.progress.settled // constants.POINTS_PER_REPEAT]

    @property
    def passes(self) -> bool:
        return self.awaits_checks_only and not self.checks

    def verified(self) -> "Standing":
        """After a thorough assessment, and then a scan of the whole box if that was too large to weigh."""
        verified = copy.copy(self)
        verified.assessment = self.assess(thorough=True)
        if verified.confident and self.domain.scannable and self.domain.listed is None:
            verified.assessment = self.assess(thorough=True, known=self.domain.scan(self.answer))
        verified.proven = verified.confident
        return verified

    def _new_audit(self) -> Audit:
        progress = self.answer.progress
        trials_left = progress.situation.budget_left / self._setup.definition.replications
        affordable = max(constants.FEWEST_AUDIT_POINTS, constants.AUDIT_SHARE * trials_left)
        count = int(min(audit_size(self.answer.embedding), affordable))
        return Audit(len(progress.tried), len(progress.tried) + count)
