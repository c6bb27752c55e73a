"""Any sequence of edits, withdrawals and restores leaves what a new study would have, if told what remains."""

import copy
import random

import pytest

from tests.api.driving import Driver, ok

MODE = {"name": "mode", "type": "categorical", "values": ["old", "new", 3]}
SPARE_OUTPUTS = ["lost", "late"]
STEPS = 25


class History:
    """Changes a study at random, and keeps its own account of the definition and of every result."""

    def __init__(self, http, seed):
        self.http, self.rng = http, random.Random(seed)
        self.definition = {
            "parameters": [self.x(), self.rate()],
            "constraints": [],
            "outputs": ["cost", "wait", "lost"],
            "goal": {"kind": "minimize", "output": "cost"},
            "replications": 2,
            "budget": 10**6,
        }
        self.study = Driver(http, **self.definition)
        self.results, self.withdrawn, self.trials = [], set(), {}

    def x(self):
        low, high = self.rng.randint(0, 3), self.rng.randint(6, 9)
        kinds = [{"type": "int"}, {"type": "int", "step": 2}, {"type": "float", "step": 0.5}]
        return {"name": "x", "low": low, "high": high, **self.rng.choice(kinds)}

    def rate(self):
        fixed = {"low": 0.5, "high": 0.5}
        kinds = [{"levels": 5}, {"step": 0.1}, {"continuous": True}, {"log": True, "levels": 7}, fixed]
        return {"name": "rate", "type": "float", "low": 0.1, "high": 0.9, **self.rng.choice(kinds)}

    def names(self):
        return [parameter["name"] for parameter in self.definition["parameters"]]

    def outputs_at(self, point, count):
        level = (point["x"] - 4) ** 2 + 5 * point["rate"] + (point.get("mode") == "new")
        return {
            name: [level * len(name) + ord(name[0]) + self.rng.gauss(0, 1) for _ in range(count)]
            for name in self.definition["outputs"]
            if name not in SPARE_OUTPUTS or self.rng.random() < 0.7
        }

    def any_point(self):
        values = {"x": range(10), "rate": [0.1, 0.3, 0.5, 1], "mode": MODE["values"], "on": [False, True]}
        return {name: self.rng.choice(values[name]) for name in self.names()}

    def edit(self, fill=None, **changes):
        self.study.patch(**changes, fill=fill or {})
        self.definition |= changes

    def warm_start(self):
        points = [self.any_point() for _ in range(6)]
        told = [{"point": each, "outputs": self.outputs_at(each, self.rng.randint(1, 3))} for each in points]
        ok(self.study.post("tell?outside=keep", {"results": told}))
        self.results += copy.deepcopy(told)

    def run_a_trial(self):
        for trial in self.study.ask():
            outputs = self.outputs_at(trial["point"], trial["replications"])
            self.study.tell({"trial": trial["id"], "outputs": outputs})
            self.trials[len(self.results)] = trial["id"]
            self.results.append({"point": trial["point"], "outputs": outputs})

    def withdraw(self):
        chosen = self.rng.sample(range(len(self.results)), 3)
        selection = {
            "results": [number for number in chosen if number not in self.trials],
            "trials": [self.trials[number] for number in chosen if number in self.trials],
        }
        assert ok(self.study.post("withdraw", selection))["changed"] == len({*chosen} - self.withdrawn)
        self.withdrawn.update(chosen)

    def restore(self):
        chosen = [0, *self.rng.sample(sorted(self.withdrawn), len(self.withdrawn) // 2)]
        assert ok(self.study.post("restore", {"results": chosen}))["changed"] == len(
            {*chosen} & self.withdrawn
        )
        self.withdrawn.difference_update(chosen)

    def reshape(self):
        parameters = [self.x(), self.rate()]
        parameters += [each for each in self.definition["parameters"] if each["name"] not in ("x", "rate")]
        self.edit(parameters=self.rng.sample(parameters, len(parameters)))

    def add_a_parameter(self):
        parameter, value = self.rng.choice([(MODE, "old"), ({"name": "on", "type": "bool"}, True)])
        if (name := parameter["name"]) not in self.names():
            self.edit(parameters=[parameter, *self.definition["parameters"]], fill={name: value})
            for result in self.results:
                result["point"][name] = value

    def constrain(self):
        choices = [[], [{"terms": {"x": 1, "rate": 2}, "max": 7}], [{"expression": "x * rate <= 4"}]]
        self.edit(constraints=self.rng.choice(choices))

    def change_outputs(self):
        outputs = ["cost", "wait", *self.rng.sample(SPARE_OUTPUTS, self.rng.randint(0, 2))]
        self.edit(outputs=self.rng.sample(outputs, len(outputs)))

    def change_the_goal(self):
        objective, other = self.rng.sample(["cost", "wait"], 2)
        limits = self.rng.choice([[], [{"output": other, "max": 200}]])
        kind = self.rng.choice(["minimize", "maximize", "metamodel"])
        self.edit(
            goal={"kind": kind, "output": objective} | ({} if kind == "metamodel" else {"subject_to": limits})
        )

    def predict(self):
        """Which leaves a fitted model in a worker's cache."""
        return self.study.post("predict", {"points": self.inside()})

    def inside(self):
        values = {"rate": 0.5, "mode": "new", "on": False}
        return [{name: values.get(name, x) for name in self.names()} for x in (3, 4, 6)]

    def twin(self):
        twin, kept = Driver(self.http, **self.definition), self.definition["outputs"]
        remaining = [
            {"point": point, "outputs": {name: outputs[name] for name in outputs if name in kept}}
            for number, (point, outputs) in enumerate(result.values() for result in self.results)
            if number not in self.withdrawn
        ]
        ok(twin.post("tell?outside=keep", {"results": remaining}))
        return twin


def data_of(study):
    results = study.listed("results", withdrawn=False)
    return {
        "results": [(each["point"], each["n"], each["mean"], each["named_outputs"]) for each in results],
        "points": sorted(study.listed("points"), key=lambda each: repr(sorted(each["point"].items()))),
        "export": study.http.get(f"{study.url}/export").text,
    }


@pytest.mark.parametrize(
    ("stack", "seed"), [("embedded", 0), ("embedded", 1), ("celery", 2)], indirect=["stack"]
)
def test_what_remains_is_all_that_counts(http, seed):
    history = History(http, seed)
    for _ in range(3):
        history.warm_start()
    actions = ["warm_start", "run_a_trial", "withdraw", "restore", "predict"]
    actions += ["reshape", "add_a_parameter", "constrain", "change_outputs", "change_the_goal"]
    for action in history.rng.sample(actions * 3, STEPS):
        getattr(history, action)()
    # A method's own state, such as its last fit, is void after a change but not after a trial.
    history.warm_start()
    ok(history.study.post("withdraw", {"results": [len(history.results) - 1]}))
    history.withdrawn.add(len(history.results) - 1)
    study, twin = history.study, history.twin()
    assert data_of(study) == data_of(twin)
    assert ok(history.predict()) == ok(twin.post("predict", {"points": history.inside()}))
    ours, theirs = study.read(), twin.read()
    for field in ("parameters", "goal", "replications_used", "points_simulated", "best", "assurance"):
        assert ours[field] == theirs[field], field
