"""A program written on the first release's client. It must keep working as it stands, so never edit it."""

import io
import random
import sys

import simtell

X = {"name": "x", "type": "int", "low": 0, "high": 12}
RATE = {"name": "rate", "type": "float", "low": 0, "high": 1}


def simulate(trial: simtell.Trial):
    if trial.point["x"] == 0:
        raise simtell.TrialFailed("no servers")
    rng = random.Random(trial.seed)
    return [(trial.point["x"] - 7) ** 2 + rng.gauss(0, 1) for _ in range(trial.replications)]


def raises(kind, action, *arguments):
    try:
        action(*arguments)
    except kind as error:
        assert isinstance(error, simtell.ApiError) and isinstance(error, simtell.SimtellError)
        return error
    raise AssertionError(f"no {kind.__name__}")


def optimise(client, name):
    definition = {"name": name, "parameters": [X], "goal": {"kind": "minimize", "tolerance": 0.5}, "seed": 1}
    study, seen = client.create_study(**definition, budget=2000), []
    state = study.optimize(simulate, jobs=2, processes=False, on_progress=seen.append, worker="old")
    assert isinstance(state, simtell.StudyState) and seen
    assert (state.status, state.stop_reason, state.best.point) == ("finished", "tolerance_met", {"x": 7})
    assert abs(state.best.mean) < 1 and state.best.std_error > 0 and state.assurance.probability >= 0.95
    assert state.trial_counts.done == len(study.trials("done")) and study.progress()
    assert all(len(trial.outputs) == trial.n == 10 for trial in study.trials(status="done"))
    assert sum(point.replications for point in study.points()) == state.replications_used
    assert client.create_study(**definition, budget=2000).id == client.study(name).id == study.id
    assert (
        raises(simtell.Conflict, lambda: client.create_study(**definition)).errors[0]["pointer"] == "/budget"
    )
    assert study.update(budget=None, tolerance=0.01, confidence=0.99).status == "running"
    assert (study.pause().status, study.resume().status) == ("paused", "running")
    [prediction] = study.predict([{"x": 7}])
    assert prediction.point == {"x": 7} and abs(prediction.mean) < 1 and prediction.std > 0
    assert raises(simtell.Invalid, study.predict, [{"x": 99}]).errors[0]["pointer"] == "/points/0/x"
    study.delete()
    assert raises(simtell.NotFound, client.study, name).status == 404


def by_hand(client):
    study, copy = (
        client.create_study(parameters=[X, RATE], goal={"kind": "maximize"}, budget=30) for _ in "ab"
    )
    assert len(study.read(wait=0).levels["rate"]) == 101
    assert study.tell([{"point": {"x": 9, "rate": 0.3}, "n": 2, "mean": 4.2, "variance": 1}]).accepted == 1
    [trial] = study.ask(1, wait=30, worker="hand").trials
    assert trial.replications == 10 and trial.point["rate"] == round(trial.point["rate"], 2)
    assert study.heartbeat(trial.id).seed == trial.seed
    study.release(trial.id)
    while (reply := study.ask(count=4)).status not in ("finished", "failed"):
        for trial in reply.trials:
            result = [{"trial": trial.id, "outputs": [random.random() for _ in range(trial.replications)]}]
            assert (study.tell(result).accepted, study.tell(result).duplicates) == (1, 1)
    assert (study.read().stop_reason, study.read().budget_used) == ("budget_spent", 30)
    study.export_file(file := io.BytesIO())
    assert file.getvalue().startswith(b"x,rate,output,n,mean,variance\r\n9,0.3,,2,4.2,1.0\r\n")
    assert copy.import_file(io.BytesIO(file.getvalue()), decimal="point").accepted == 31
    assert copy.import_file(io.BytesIO(file.getvalue()), force=False).duplicates == 31


def design(client):
    made = client.create_design(kind="regular", purpose="quadrature", intervals=8)
    assert abs(made.estimate([t**2 for t in made.result["points"]]).value - 1 / 3) < 0.01
    assert client.design(made.id).read().status == "done" and made.id in [
        each.id for each in client.designs()
    ]
    made.delete()


def read_everything(client):
    """Whatever kinds of study the server has."""
    for state in client.studies():
        study = client.study(state.id)
        assert len(study.trials()) >= state.trial_counts.done
        assert len(study.points()) >= state.points_simulated
        study.progress()


if __name__ == "__main__":
    with simtell.Client(sys.argv[1], None, retry_seconds=5) as client:
        assert client.health()["status"] == "ok" and client.ready() and "simtell_" in client.metrics()
        optimise(client, f"old-{random.getrandbits(40)}")
        by_hand(client)
        design(client)
        read_everything(client)
    print(simtell.__file__)
