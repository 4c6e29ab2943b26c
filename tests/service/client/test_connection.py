"""Jobs that fail, are interrupted or outlive their server; and answers that are not ours."""

import httpx
import pytest

from pwagp import InputError
from pwagp_service.client import Client, RequestError, connection
from pwagp_service.jobs import work
from tests.service.stand_ins import report_half_and_wait
from tests.service.support import sine

BODY = sine()


def train(client, **more):
    return client.train(BODY["clouds"], BODY["y"], method="pwa", **more)


def scripted(*answers):
    """A client whose requests get these answers in turn, the last one for ever."""
    script = list(answers)

    def answer(request):
        found = script.pop(0) if len(script) > 1 else script[0]
        if isinstance(found, Exception):
            raise found
        return found if isinstance(found, httpx.Response) else httpx.Response(200, json=found)

    client = Client("http://localhost", key="")
    client._connection._http._transport = httpx.MockTransport(answer)
    return client


def test_an_interrupt_cancels_the_job(api, name, monkeypatch):
    def interrupt(share):
        if share == 0.5:
            raise KeyboardInterrupt

    monkeypatch.setattr(work, "run_job", report_half_and_wait)
    with Client(str(api.base_url)) as client, pytest.raises(KeyboardInterrupt):
        train(client, name=name, progress=interrupt)
    job = api.get("/jobs/latest").json()
    assert (job["model"], job["state"]) == (name, "cancelled")


def test_a_failed_job_raises_its_sentence(api):
    with Client(str(api.base_url)) as client, pytest.raises(RequestError, match=r"options\.p"):
        train(client, options={"p": 7})


def test_a_job_is_followed_through_a_restart():
    away = httpx.ConnectError("refused"), httpx.Response(502, text="<h1>Bad gateway</h1>")
    done = {"state": "done", "progress": 1, "result": {"version": 3}}
    assert train(scripted({"job": "j1"}, *away, done)) == {"version": 3}


def test_a_service_that_stays_away_leaves_the_jobs_id(monkeypatch):
    monkeypatch.setattr(connection, "OUTAGE_SECONDS", 0)
    with pytest.raises(RequestError, match="/jobs/j1"):
        train(scripted({"job": "j1"}, httpx.ConnectError("refused")))


@pytest.mark.parametrize(
    "answer",
    [
        httpx.Response(200, text="<html>Sign in</html>"),
        httpx.Response(404, json={"detail": "Not Found"}),
        httpx.Response(301, headers={"Location": "/elsewhere"}),
    ],
)
def test_another_kind_of_server_is_named_as_such(answer):
    with pytest.raises(RequestError, match=f"answered {answer.status_code} .* not as pwagp"):
        scripted(answer).models()


def test_a_sites_proxy_is_not_asked_for_this_machine(api, monkeypatch):
    for variable in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("http_proxy", "unusable://")
    with Client(str(api.base_url)) as client:
        assert client.models() == api.get("/models").json()["models"]


def test_a_malformed_key_is_refused_without_being_shown():
    with pytest.raises(InputError) as refusal:
        Client(key="secret\r\nX-Other: 1")
    assert "secret" not in str(refusal.value)
