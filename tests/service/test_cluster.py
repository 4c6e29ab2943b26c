"""Jobs on a real Dask scheduler with two worker processes, all on loopback."""

import socket
from functools import partial

import numpy as np
import psutil
import pytest

import pwagp
from benchmarks.dask_cluster import running_cluster
from benchmarks.maps import map_workload
from pwagp.errors import InputError
from pwagp_service import cluster
from pwagp_service.errors import UnavailableError
from tests.service.support import QUERY, eventually, open_api, refused, sine

MAP = map_workload(4200, 0, samples=3)
PLACES = map_workload(20, 1, samples=3).clouds
OPTIONS = {"amplitude": 1.0, "sigma": 300.0, "noise_variance": 0.01}
LARGE = {"clouds": MAP.clouds.tolist(), "y": MAP.y.tolist(), "method": "pwa", "options": OPTIONS}


@pytest.fixture(scope="module")
def started():
    with running_cluster() as running:
        yield running


@pytest.fixture
def dask(started):
    started.fill(2)
    return started


@pytest.fixture(scope="module")
def service(started, tmp_path_factory):
    with open_api(tmp_path_factory.mktemp("data"), scheduler=started.address) as api:
        yield api


@pytest.fixture(scope="module")
def embedded():
    return pwagp.fit(MAP.clouds, MAP.y, "pwa", OPTIONS).predict(PLACES)


def assert_predicts(service, name, clouds, expected):
    reply = service.ok("/predict", {"model": name, "clouds": clouds})
    np.testing.assert_allclose(reply["mean"], expected.mean, rtol=1e-7)
    np.testing.assert_allclose(reply["interval"]["upper"], expected.upper, rtol=1e-7)


def workers_by_role(dask):
    """The worker that runs the job and the other, once that one is at work on a part of it."""
    roles = {}
    for name, keys in dask.tasks().items():
        if keys:
            roles["job" if any(key.startswith("job") for key in keys) else "part"] = name
    return len(roles) == 2 and roles


def test_both_workers_share_a_large_fit_which_equals_the_embedded_one(dask, service, embedded):
    job = service.ok("/train", {**LARGE, "name": "shared", "wait": False})["job"]
    assert eventually(lambda: workers_by_role(dask))
    assert service.job_in(job, "done", "failed")["state"] == "done"
    assert_predicts(service, "shared", PLACES.tolist(), embedded)
    eventually(lambda: not any(dask.client.has_what().values()))


def test_the_default_method_with_its_folds_equals_the_embedded_one(dask, service):
    body = sine(30, method="auto", name="folds")
    service.ok("/train", body)
    assert_predicts(service, "folds", QUERY, pwagp.fit(body["clouds"], body["y"]).predict(QUERY))


def test_a_comparison_equals_the_embedded_one(dask):
    body = sine(20)
    work = partial(pwagp.compare, body["clouds"], body["y"], methods=["pwa", "regular"])
    here, there = (cluster.run(work, at, lambda _: None, 1e9) for at in (None, dask.address))
    ours, theirs = (
        {row["label"]: row["crps"] for row in each.to_dict()["ranking"]} for each in (here, there)
    )
    assert theirs == pytest.approx(ours)
    assert len(theirs) == 2


@pytest.mark.parametrize("role", ["job", "part"])
def test_a_worker_killed_mid_fit_does_not_lose_the_job(dask, service, embedded, role):
    job = service.ok("/train", {**LARGE, "name": role, "wait": False})["job"]
    victim = dask.workers[eventually(lambda: workers_by_role(dask))[role]]
    victim.kill()
    victim.wait()
    assert service.get(f"/jobs/{job}").json()["state"] == "running"
    assert service.job_in(job, "done", "failed")["state"] == "done"
    assert_predicts(service, role, PLACES.tolist(), embedded)


def test_a_job_reports_progress_and_stops_on_the_workers_when_cancelled(dask, service):
    def is_busy(dask_worker):
        return bool(dask_worker.active_keys)

    body = {**LARGE, "method": "auto", "options": {"solver": "exact"}, "wait": False}
    job = service.ok("/train", body)["job"]
    eventually(lambda: service.get(f"/jobs/{job}").json()["progress"] > 0)
    assert any(dask.client.run(is_busy).values())
    service.delete(f"/jobs/{job}").raise_for_status()
    eventually(lambda: not any(dask.client.run(is_busy).values()))
    assert service.get(f"/jobs/{job}").json()["state"] == "cancelled"


def test_a_refusal_on_a_worker_reaches_the_caller(dask, service):
    assert refused(service.post("/train", json=sine(options={"p": 3})), 422, "options.p")


def test_the_memory_limit_holds_on_the_workers(dask):
    work = partial(pwagp.fit, MAP.clouds, MAP.y, "pwa", {"solver": "exact"})
    with pytest.raises(pwagp.errors.TooCostlyError, match=r"limit of 0\.01 GB"):
        cluster.run(work, dask.address, lambda _: None, 1e7)


def test_a_worker_of_another_release_is_refused(dask, monkeypatch):
    monkeypatch.setattr(cluster, "version", lambda _: "0.0.0")
    with pytest.raises(UnavailableError, match=r"service runs 0\.0\.0"):
        cluster.run(dict, dask.address, lambda _: None, 1e9)


def test_the_test_cluster_listens_on_loopback_only(dask):
    alive = [p.pid for p in (dask.scheduler, *dask.workers.values()) if p.poll() is None]
    sockets = [each for pid in alive for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


def test_a_scheduler_without_workers_or_lost_during_the_job_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with running_cluster(workers=0) as empty:
        with pytest.raises(UnavailableError, match="no workers"):
            cluster.run(dict, empty.address, lambda _: None, 1e9)
        empty.fill(1)
        empty.client.close()
        work = partial(pwagp.fit, MAP.clouds, MAP.y, "pwa", OPTIONS)
        with pytest.raises(UnavailableError, match="lost"):
            cluster.run(work, empty.address, lambda _: empty.scheduler.kill(), 1e9)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(UnavailableError, match="does not answer"):
            cluster.run(dict, f"127.0.0.1:{reserved.getsockname()[1]}", lambda _: None, 1e9)


@pytest.mark.parametrize("address", ["", "scheduler", "http://scheduler:8787", "tcp://a:port"])
def test_an_address_that_cannot_be_a_scheduler_is_refused_before_any_job(address):
    with pytest.raises(InputError, match="tcp://scheduler:8786"):
        cluster.check(address)
