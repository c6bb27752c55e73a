"""A user who keeps changing a study, and checks that each change took effect exactly once."""

import threading

from tests.api.driving import ENDLESS, GRID, Driver


class Editor:
    """`send(url, body, method)` retries through any outage, with an idempotency key."""

    def __init__(self, http, send):
        self.study = Driver(http, outputs=["cost", "wait"], goal={**ENDLESS, "output": "cost"}, budget=10**9)
        self.send, self.rounds, self.stop = send, 0, threading.Event()

    def edit(self):
        url, point = self.study.url, {"x": 1, "y": 1}
        while not self.stop.wait(0.1):
            self.send(url, {"parameters": [{**GRID[0], "high": 12 + self.rounds % 2}, GRID[1]]}, "PATCH")
            [trial] = self.send(f"{url}/trials", {"points": [point], "replications": 1})["trials"]
            kept = {"trial": trial["id"], "outputs": {"cost": [self.rounds], "wait": [1]}}
            wrong = {"point": point, "outputs": {"cost": [-1]}}
            assert self.send(f"{url}/tell", {"results": [kept, wrong]})["accepted"] == 2
            both = {"results": [2 * self.rounds, 2 * self.rounds + 1]}
            assert self.send(f"{url}/withdraw", both)["changed"] == 2
            assert self.send(f"{url}/restore", {"trials": [trial["id"]]})["changed"] == 1
            self.rounds += 1

    def check(self):
        results, [point] = self.study.listed("results"), self.study.listed("points")
        told = [each for round in range(self.rounds) for each in ((round, False), (-1, True))]
        assert [(result["mean"], result["withdrawn"]) for result in results] == told
        assert (point["replications"], point["outputs"]["wait"]["n"]) == (self.rounds, self.rounds)
        answer = self.study.read()
        assert answer["replications_used"] == answer["budget_used"] == len(self.study.listed("trials"))
        assert answer["parameters"][0]["high"] == 12 + (self.rounds - 1) % 2
