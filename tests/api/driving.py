"""A small study, and a simulator for it that speaks plain HTTP."""

import uuid

import numpy as np

from benchmarks.stack import wait_until

GRID = [{"name": "x", "type": "int", "low": 0, "high": 11}, {"name": "y", "type": "int", "low": 0, "high": 9}]
BOWL = {"parameters": GRID, "goal": {"kind": "minimize", "tolerance": 0.5}, "replications": 4, "seed": 1}
GMIA = {"kind": "minimize", "tolerance": 0.05, "method": "gmia"}
ENDLESS = {"kind": "minimize", "method": "gmia"}


def bowl(trial):
    """Lowest at (7, 3), where it is 10."""
    x, y = trial["point"].values()
    noise = np.random.default_rng(trial["seed"]).normal(0, 0.5, trial["replications"])
    return (10 + (x - 7) ** 2 + (y - 3) ** 2 + noise).tolist()


def unique_name():
    return f"study-{uuid.uuid4().hex[:8]}"


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status, pointer=None):
    """The problem's detail."""
    problem = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["status"] == status
    if pointer is not None:
        assert problem["errors"][0]["pointer"] == pointer, problem
    return problem["detail"]


class Driver:
    """For the study with this `id`, or else a new one: `BOWL` with the changes."""

    def __init__(self, http, id=None, **changes):
        self.http = http
        self.created = None if id else ok(http.post("/v1/studies", json={**BOWL, **changes}), 201)
        self.url = f"/v1/studies/{id or self.created['id']}"

    def post(self, action, body=None, key=None):
        return self.http.post(
            f"{self.url}/{action}", json=body, headers={"Idempotency-Key": key} if key else {}
        )

    def ask(self, count=1, **options):
        return ok(self.post("ask", {"count": count, "wait": 100, **options}))["trials"]

    def tell(self, *results):
        return ok(self.post("tell", {"results": list(results)}))

    def patch(self, **changes):
        return ok(self.http.patch(self.url, json=changes))

    def read(self):
        return ok(self.http.get(self.url, params={"wait": 100}))

    def listed(self, what, **query):
        return ok(self.http.get(f"{self.url}/{what}", params={"limit": 10_000, **query}))["items"]

    def run(self, simulate=bowl, count=1, rounds=10_000):
        """The trials asked, until the study ends or for so many rounds. A simulator's string is an error."""
        asked = []
        while rounds and (trials := self.ask(count)):
            outcomes = [(trial["id"], simulate(trial)) for trial in trials]
            self.tell(
                *({"trial": id, "error" if isinstance(out, str) else "outputs": out} for id, out in outcomes)
            )
            asked += trials
            rounds -= 1
        return asked

    def once(self, status):
        return wait_until(
            lambda: (study := self.read())["status"] == status and study, f"the study to be {status}"
        )
