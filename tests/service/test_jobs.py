from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from pwagp_service.jobs import runner, work
from tests.service.stand_ins import die, report_half_and_wait
from tests.service.support import (
    CSV_FIELDS,
    as_csv,
    eventually,
    labelled,
    open_api,
    refused,
    sine,
)


def held_job(api, name="m"):
    """A job that stays running, since its worker is suspended."""
    api.worker().suspend()
    job = api.train(name, wait=False)["job"]
    api.job_in(job, "running")
    return job


def test_a_job_that_is_not_waited_for_can_be_followed_to_its_model(api, name):
    reply = api.post("/train", json=sine(name=name, wait=False))
    job = api.job_in(reply.json()["job"], "done", "failed")
    assert (reply.status_code, reply.headers["Location"]) == (202, f"/jobs/{job['job']}")
    assert (job["state"], job["progress"], job["model"], job["version"]) == ("done", 1, name, 1)
    assert job["result"]["n_clouds"] == 20
    assert api.get("/jobs", params={"limit": 1}).json()["jobs"][0]["job"] == job["job"]


def test_a_job_that_fails_says_why(api, name):
    job = api.train(name, wait=False, options={"p": 3})["job"]
    assert "options.p" in api.job_in(job, "failed")["error"]
    assert refused(api.get("/jobs/unknown"), 404, "unknown")


def test_progress_is_seen_while_a_job_runs(own_api, monkeypatch):
    monkeypatch.setattr(work, "run_job", report_half_and_wait)
    api = own_api()
    job = api.train("m", wait=False)["job"]
    assert eventually(lambda: api.get(f"/jobs/{job}").json()["progress"]) == 0.5


def test_cancelling_ends_running_and_queued_jobs_and_the_next_one_runs(own_api):
    api = own_api()
    running, worker = held_job(api), api.worker()
    queued = api.train("m", wait=False)["job"]
    assert [api.delete(f"/jobs/{j}").json()["state"] for j in (queued, running)] == [
        "cancelled"
    ] * 2
    assert api.train("m")["version"] == 1
    assert not worker.is_running()
    assert api.delete("/jobs/latest").json()["state"] == "done"
    assert eventually(lambda: not list((api.service.settings.data_dir / "jobs").iterdir()))


def test_a_caller_who_waits_hears_that_the_job_was_cancelled(own_api):
    api = own_api()
    api.worker().suspend()
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(api.post, "/train", json=sine())
        eventually(lambda: api.delete("/jobs/latest").is_success)
        assert refused(waiting.result(), 409, "cancelled")


def test_a_job_whose_worker_is_killed_is_tried_again(own_api):
    api = own_api()
    job = held_job(api)
    api.worker().kill()
    assert api.job_in(job, "done", "failed")["version"] == 1


def test_a_job_that_kills_every_worker_fails_alone_after_its_tries(own_api, monkeypatch):
    api = own_api(job_attempts=2)
    with monkeypatch.context() as patch:
        patch.setattr(work, "run_job", die)
        assert refused(api.post("/train", json=sine(name="m")), 503, "died 2 time(s)")
    assert api.get("/jobs/latest").json()["attempts"] == 2
    assert api.train("m")["version"] == 1


def test_a_helper_that_dies_fails_its_own_request_only(own_api, monkeypatch):
    api = own_api()
    with monkeypatch.context() as patch:
        patch.setattr(work, "stage", die)
        assert refused(api.post("/train", json=sine(name="m")), 503, "died")
    assert api.train("m")["version"] == 1


def test_a_worker_that_dies_while_idle_costs_no_try(own_api):
    api = own_api(job_attempts=1)
    worker = api.worker()
    worker.kill()
    eventually(lambda: not psutil.pid_exists(worker.pid))
    assert api.train("m")["version"] == 1


def test_running_and_queued_jobs_finish_in_order_after_a_restart(tmp_path):
    with open_api(tmp_path) as api:
        jobs = [held_job(api), api.train("m", wait=False)["job"]]
    with open_api(tmp_path) as api:
        assert [api.job_in(job, "done", "failed")["version"] for job in jobs] == [1, 2]


def test_a_job_that_stops_the_server_every_time_is_given_up(tmp_path, monkeypatch):
    with open_api(tmp_path) as api:
        job = held_job(api)
    monkeypatch.setattr(runner, "MAX_STARTS", 0)
    with open_api(tmp_path, job_attempts=1) as api:
        assert "server stopped" in api.job_in(job, "done", "failed")["error"]


def test_a_live_servers_job_is_not_taken_by_another(own_api):
    one = own_api()
    job = held_job(one)
    own_api().train("other")
    assert one.get(f"/jobs/{job}").json().items() >= {"state": "running", "attempts": 1}.items()


def test_a_full_queue_answers_429_but_still_recognises_a_retry(own_api):
    api, key = own_api(max_queued_jobs=1), {"Idempotency-Key": "k"}
    held_job(api)
    queued = api.ok("/train", sine(wait=False), headers=key)
    for headers in ({}, {"Idempotency-Key": "another"}):
        reply = api.post("/train", json=sine(wait=False), headers=headers)
        assert refused(reply, 429, "PWAGP_MAX_QUEUED_JOBS")
        assert int(reply.headers["Retry-After"]) > 0
    assert api.ok("/train", sine(wait=False), headers=key) == queued


@pytest.mark.parametrize(
    "request_", [{"json": sine()}, {"data": CSV_FIELDS, "files": as_csv(sine())}]
)
def test_simultaneous_retries_with_one_key_train_once(api, name, request_):
    def send(_):
        return api.post("/train", headers={"Idempotency-Key": name}, **request_).json()

    with ThreadPoolExecutor(3) as threads:
        replies = list(threads.map(send, range(3)))
    assert replies == [replies[0]] * 3
    assert replies[0]["version"] == 1


def test_a_key_cannot_be_used_for_other_data(api, name):
    key = {"Idempotency-Key": name}
    api.ok("/train", sine(name=name), headers=key)
    assert refused(api.post("/train", json=sine(seed=1, name=name), headers=key), 409, "new key")


def test_a_retried_append_appends_once(api, name):
    api.train(name)
    for _ in range(2):
        api.ok(f"/models/{name}/append", labelled(3, 1), headers={"Idempotency-Key": name})
    assert api.get(f"/models/{name}").json()["n_clouds"] == 23


def test_a_retry_after_its_model_was_deleted_trains_again(api, name):
    for _ in range(2):
        api.ok("/train", sine(name=name), headers={"Idempotency-Key": name})
        assert api.delete(f"/models/{name}").status_code == 200


def test_an_append_is_not_applied_to_a_model_that_has_changed_its_inputs(own_api):
    api = own_api()
    api.train("m", features=["volts"])
    held_job(api, "m")
    append = api.ok("/models/m/append", labelled(2, 1, wait=False))["job"]
    api.worker().resume()
    assert "other columns" in api.job_in(append, "done", "failed")["error"]


def test_only_so_many_finished_jobs_are_remembered(own_api):
    api = own_api(keep_jobs=10)
    for _ in range(12):
        api.train("m")
    eventually(lambda: len(api.get("/jobs").json()["jobs"]) == 10)
    assert [job["version"] for job in api.get("/jobs").json()["jobs"]] == list(range(12, 2, -1))
