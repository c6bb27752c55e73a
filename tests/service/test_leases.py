"""The fence, tried on the job function itself, where the order of events can be chosen."""

import subprocess
import sys
from contextlib import closing

import pytest

from simtell_app.schemas.definition import StudyDefinition
from simtell_app.schemas.results import ResultQuery, TellReply, TellRequest
from simtell_app.schemas.studies import StudyPatch
from simtell_app.schemas.trials import AskReply, AskRequest
from simtell_app.service import leases, planning
from simtell_app.service.ask import Ask, serve_asks
from simtell_app.service.edits import patch_study
from simtell_app.service.jobs import run_job
from simtell_app.service.leases import Job
from simtell_app.service.planner_cache import PlannerCache
from simtell_app.service.replays import Replay
from simtell_app.service.result_views import list_results
from simtell_app.service.studies import Creation, create_study
from simtell_app.service.study_views import read_study
from simtell_app.service.sweep import SWEEPS_OF_GRACE, Sweeper
from simtell_app.service.tell import Tell, store_tells
from simtell_app.settings import Settings
from simtell_app.store.clock import NOW
from simtell_app.store.database import Database
from simtell_app.store.migrate import migrate
from simtell_app.store.study_rows import find_study
from simtell_app.store.tables import studies
from simtell_app.strategies.planner import Planner
from simtell_app.strategies.seeds import trial_seed
from simtell_workers.holder import Holder
from simtell_workers.supervisor import Supervisor
from tests.api.driving import BOWL, GMIA, bowl

CACHE_BYTES = 10**9


@pytest.fixture
def database(new_database_url):
    with closing(Database(new_database_url)) as database:
        migrate(database)
        yield database


def asked_study(database):
    definition = StudyDefinition.model_validate({**BOWL, "goal": GMIA})
    study_id = create_study(database, definition, Replay(None, None, Creation)).study.id
    assert serve_asks(
        database, study_id, [Ask(AskRequest(), Replay(None, None, AskReply), True, False)]
    ).needs_plan
    return Job("study", study_id)


def begin(database, job, holder):
    """Gives the rest of the job."""
    with database.write() as connection:
        lease, snapshot = leases.claim(connection, job, holder), planning.take_snapshot(connection, job.id)
    return lambda: planning.advance_study(database, PlannerCache(CACHE_BYTES), lease, snapshot)


def view(database, job):
    return read_study(database, job.id)[0]


def test_a_job_that_runs_twice_or_late_writes_nothing(database):
    job = asked_study(database)
    finish_late = begin(database, job, "slow")
    assert not run_job(database, PlannerCache(CACHE_BYTES), job, "second")
    sweep = Sweeper(database).sweep
    assert sweep() == []
    with database.write() as connection:
        connection.execute(studies.update().values(lease_until=0))
    assert [sweep() for _ in range(SWEEPS_OF_GRACE + 2)] == [[]] * (SWEEPS_OF_GRACE + 1) + [[job]]
    assert run_job(database, PlannerCache(CACHE_BYTES), job, "second")
    planned = view(database, job)
    assert planned.trial_counts.queued > 0
    finish_late()
    assert not run_job(database, PlannerCache(CACHE_BYTES), job, "redelivered")
    assert view(database, job) == planned


def test_a_job_outlasts_far_more_deaths_with_its_server_than_alone(database):
    job, gone = asked_study(database), subprocess.Popen([sys.executable, "-c", ""])
    gone.wait()
    statuses = []
    for _ in range(20):
        begin(database, job, str(Holder.of(gone.pid)))
        restarted = Supervisor(database, Settings(), dict, lambda: True)
        restarted.start()
        restarted.stop()
        statuses.append(view(database, job).status)
    assert statuses == ["running"] * 19 + ["failed"]


def test_a_tell_during_a_job_leaves_the_study_due(database):
    job = asked_study(database)
    finish = begin(database, job, "worker")
    told = TellRequest.model_validate({"results": [{"point": {"x": 1, "y": 1}, "outputs": [1]}]})
    store_tells(database, job.id, [Tell(told, Replay(None, None, TellReply))])
    finish()
    assert not view(database, job).up_to_date
    assert run_job(database, PlannerCache(CACHE_BYTES), job, "worker")
    assert view(database, job).up_to_date


def test_tells_that_share_a_transaction_are_answered_as_if_alone(database):
    job = asked_study(database)
    run_job(database, PlannerCache(CACHE_BYTES), job, "worker")
    ask = Ask(AskRequest(count=2), Replay(None, None, AskReply), True, False)
    first, second = (trial.id for trial in serve_asks(database, job.id, [ask]).answers[0].trials)

    def tell(*told, key=None):
        request = TellRequest.model_validate({"results": told})
        return Tell(request, Replay(key, request, TellReply))

    warm_start = {"point": {"x": 1, "y": 1}, "outputs": [7]}
    tells = [
        tell({"trial": first, "outputs": [1]}),
        tell({"trial": second, "outputs": [2]}, {"trial": first, "outputs": [9]}),
        tell({"trial": second, "outputs": [3]}, {"trial": "unknown", "outputs": [9]}),
        tell({"trial": second, "outputs": [4]}, {"trial": first, "outputs": [1]}),
        tell(warm_start, key="retried"),
        tell(warm_start, key="retried"),
    ]
    answers = store_tells(database, job.id, tells).answers
    outcomes = [getattr(each, "status", None) or (each.accepted, each.duplicates) for each in answers]
    assert outcomes == [(1, 0), 409, 422, (1, 1), (1, 0), (1, 0)]
    assert [result.mean for result in list_results(database, job.id, ResultQuery()).items] == [1, 4, 7]


def test_a_retried_ask_is_answered_with_its_twin_even_if_no_trial_is_left(database):
    job = asked_study(database)
    run_job(database, PlannerCache(CACHE_BYTES), job, "worker")
    request = AskRequest(count=1000)
    waiting = Ask(request, Replay("retried", request, AskReply), is_new=False, last_chance=False)
    served = serve_asks(database, job.id, [waiting, waiting])
    assert served.answers[0].trials
    assert served.answers[1] == served.answers[0]
    assert not served.needs_plan


def test_a_plan_made_before_a_patch_is_dropped(database):
    job = asked_study(database)
    finish = begin(database, job, "worker")
    patch_study(database, job.id, StudyPatch(budget=4))
    finish()
    assert view(database, job).trial_counts.queued == 0


def ask_for(database, job, count, key=None):
    """The trials, or None if the ask has to wait for a job."""
    request = AskRequest(count=count)
    [answer] = serve_asks(
        database, job.id, [Ask(request, Replay(key, request, AskReply), True, False)]
    ).answers
    return answer and answer.trials


def tell_to(database, job, *results):
    request = TellRequest.model_validate({"results": results})
    store_tells(database, job.id, [Tell(request, Replay(None, None, TellReply))])


def idle_study(database):
    """Its first trials, asked for with the key "first", are told, and its job is due."""
    job = asked_study(database)
    assert ask_for(database, job, 100) is None
    run_job(database, PlannerCache(CACHE_BYTES), job, "worker")
    trials = ask_for(database, job, 100, key="first")
    tell_to(database, job, *({"trial": trial.id, "outputs": bowl(dict(trial))} for trial in trials))
    return job


@pytest.mark.parametrize("between", ["nothing", "a retry", "a tell", "a patch", "another count"])
def test_a_plan_made_ahead_serves_only_the_ask_that_would_get_the_same(database, between):
    def next_trials(*, plans_ahead):
        job, count = idle_study(database), 1 if between == "another count" else 100
        if plans_ahead:
            run_job(database, PlannerCache(CACHE_BYTES), job, "worker")
        if between == "a retry":
            ask_for(database, job, 100, key="first")
        elif between == "a tell":
            tell_to(database, job, {"point": {"x": 1, "y": 1}, "outputs": [-99, -98]})
        elif between == "a patch":
            patch_study(database, job.id, StudyPatch(budget=10_000))
        assert view(database, job).trial_counts.queued == 0
        trials = ask_for(database, job, count)
        assert (trials is not None) == (plans_ahead and between in ("nothing", "a retry"))
        run_job(database, PlannerCache(CACHE_BYTES), job, "worker")
        with database.read() as connection:
            state = planning.take_snapshot(connection, job.id).state
        return [(trial.point, trial.seed) for trial in trials or ask_for(database, job, count)], state

    assert next_trials(plans_ahead=True) == next_trials(plans_ahead=False)


def test_a_method_that_raises_fails_the_study_with_the_cause(database, monkeypatch):
    job = asked_study(database)
    monkeypatch.setattr(Planner, "plan", lambda *_: 1 / 0)
    while run_job(database, PlannerCache(CACHE_BYTES), job, "worker"):
        pass
    assert view(database, job).status == "failed"
    assert "ZeroDivisionError" in view(database, job).error


def test_the_cache_keeps_what_fits_and_drops_the_least_recently_used(database):
    with database.read() as connection:
        first, second = (find_study(connection, asked_study(database).id) for _ in range(2))
    for capacity, keeps in ((CACHE_BYTES, True), (0, False)):
        cache = PlannerCache(capacity)
        planner = cache.planner_for(database, first)
        assert cache.planner_for(database, first) is planner
        cache.planner_for(database, second)
        assert (cache.planner_for(database, first) is planner) == keeps


@pytest.mark.parametrize("study_seed", [0, 1, 2**64 - 1])
def test_seeds_never_repeat_and_differ_between_studies(study_seed):
    seeds = {trial_seed(study_seed, index) for index in range(50_000)}
    assert len(seeds) == 50_000
    assert 0 <= min(seeds) < max(seeds) < 2**31
    assert sum(trial_seed(study_seed ^ 1, index) in seeds for index in range(1000)) < 5


def test_a_job_whose_study_cannot_be_read_fails_and_is_not_tried_for_ever(database, monkeypatch):
    job = asked_study(database)
    monkeypatch.setattr(planning, "take_snapshot", lambda connection, _: connection.exec_driver_sql("SELEC"))
    assert [run_job(database, PlannerCache(CACHE_BYTES), job, "worker") for _ in range(3)] == [
        True,
        True,
        False,
    ]
    assert "syntax error" in view(database, job).error


def test_work_goes_on_after_the_clock_is_set_back(database):
    job, sweeper = asked_study(database), Sweeper(database)
    begin(database, job, "dead")
    with database.write() as connection:
        later = {name: studies.c[name] + 3600 for name in ("due_at", "lease_until")}
        connection.execute(studies.update().values(later))
    assert [sweeper.sweep() for _ in range(SWEEPS_OF_GRACE + 2)][-1] == [job]


def test_among_many_due_jobs_the_sweep_leaves_the_newest_for_a_while(database):
    jobs = [asked_study(database) for _ in range(25)]
    with database.write() as connection:
        connection.execute(studies.update().values(due_at=NOW - 0.01))
        # The second fell due before the clock was set back.
        for job, due_at in zip(jobs, (NOW - 3, NOW + 3600), strict=False):
            connection.execute(studies.update().where(studies.c.id == job.id).values(due_at=due_at))
    assert Sweeper(database).sweep() == jobs[:2]
