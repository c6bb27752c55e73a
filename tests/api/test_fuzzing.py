"""Schemathesis sends every route valid and invalid requests made from the schema."""

import os

import httpx
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.api.driving import ENDLESS, Driver, ok
from tests.api.test_designs import QUADRATURE

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "20"))


@pytest.mark.timeout(30 * EXAMPLES)
def test_no_request_gets_a_500_or_a_reply_outside_the_schema(new_stack):
    with new_stack(SIMTELL_JOB_SECONDS="5") as stack, httpx.Client(base_url=stack.url, timeout=120) as http:
        schema = schemathesis.openapi.from_url(f"{stack.url}/openapi.json")
        operations = [result.ok() for result in schema.get_all_operations()]
        for index, operation in enumerate(operations):
            # Once the budget is out, an ask waits for a lease to expire.
            named = {"outputs": ["cost"]} if index % 2 == (stack.postgres is None) else {}
            study = Driver(http, goal=ENDLESS, budget=1000, lease_seconds=1, **named)
            study.run(count=30, rounds=1)
            existing = {
                "study": study.created["id"],
                "trial": study.ask()[0]["id"],
                "design": ok(http.post("/v1/designs", json=QUADRATURE), 201)["id"],
            }
            fuzz(operation, existing)
        assert {"trials", "results", "withdraw", "restore"} <= {
            each.path.split("/")[-1] for each in operations
        }


def fuzz(operation, existing):
    cases = st.one_of(operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode)

    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases, st.integers(0, 3))
    def send(case, choice):
        if choice < 3 and case.path_parameters:
            case.path_parameters = {name: existing[name] for name in case.path_parameters}
        for fields in (case.query, case.body):
            if (
                isinstance(fields, dict)
                and isinstance(fields.get("wait"), int | float)
                and 1 < fields["wait"] <= 300
            ):
                fields["wait"] = 1
        case.validate_response(case.call(timeout=120), checks=CHECKS)

    send()
