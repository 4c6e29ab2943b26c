import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.service.support import CSV_FIELDS, as_csv, eventually, labelled, refused, sine


def test_each_version_keeps_its_predictions_its_time_and_the_hash_of_its_data(api, name):
    api.train(name)
    first = api.predict(name)
    api.train(name, seed=1)
    api.train(name, options={"p": 1})
    one, two, three = api.get(f"/models/{name}/versions").json()["versions"]
    assert api.predict(name, version=1) == first
    assert [v["current"] for v in (one, two, three)] == [False, False, True]
    assert one["data_hash"] == three["data_hash"] != two["data_hash"]
    assert 0 <= (datetime.now(UTC) - datetime.fromisoformat(one["created"])).total_seconds() < 60


def test_rollback_and_promote_change_what_is_served(api, name):
    for seed in range(3):
        api.train(name, seed=seed)
    api.ok(f"/models/{name}/rollback")
    assert api.predict(name)["version"] == 2
    api.ok(f"/models/{name}/promote", {"version": 1})
    assert api.predict(name)["version"] == 1
    assert refused(api.post(f"/models/{name}/rollback"), 409, "no earlier")
    assert api.train(name)["version"] == api.predict(name)["version"] == 4


def test_a_pinned_version_is_served_until_it_is_unpinned(api, name):
    api.train(name)
    assert api.ok(f"/models/{name}/pin")["pinned"]
    staged = api.train(name, seed=1)
    assert (staged["current"], api.predict(name)["version"]) == (False, 1)
    assert "pinned" in staged["warnings"][0]
    api.ok(f"/models/{name}/unpin")
    assert api.train(name)["current"]


def test_deleting_frees_files_and_never_reuses_a_number_within_a_model(api, name):
    api.train(name)
    api.train(name)
    second = api.file_of(name)
    assert refused(api.delete(f"/models/{name}?version=2"), 409, "current")
    api.ok(f"/models/{name}/rollback")
    assert api.delete(f"/models/{name}?version=2").json()["deleted"] == [2]
    assert not second.exists()
    for slip in ("?versoin=1", "?version="):
        assert refused(api.delete(f"/models/{name}{slip}"), 422, "version")
    assert api.train(name)["version"] == 3
    assert api.delete(f"/models/{name}").json()["deleted"] == [1, 3]
    assert refused(api.get(f"/models/{name}"), 404, name)


def test_only_the_newest_versions_and_the_current_one_are_kept_if_asked(own_api):
    api = own_api(keep_versions=2)
    api.train("m")
    api.ok("/models/m/pin")
    for _ in range(3):
        api.train("m")
    assert eventually(lambda: api.get("/models/m").json()["versions"] == [1, 3, 4])


def test_no_prediction_fails_or_goes_back_while_a_model_is_retrained(own_api):
    api, seen = own_api(keep_versions=1), []
    api.train("m")
    with ThreadPoolExecutor(1) as thread:
        retraining = thread.submit(lambda: [api.train("m", seed=seed) for seed in range(8)])
        while not retraining.done():
            seen.append(api.predict("m")["version"])
    assert retraining.result()[-1]["version"] == api.predict("m")["version"] == 9
    assert seen == sorted(seen)


@pytest.mark.parametrize("bound", [{"cache_models": 1}, {"cache_bytes": 100}])
def test_the_cache_stays_within_its_bound_and_evicted_models_still_serve(own_api, bound):
    api = own_api(**bound)
    first = [api.predict(api.train(name, seed=i)["model"]) for i, name in enumerate("abc")]
    assert [api.predict(name) for name in "abc"] == first
    assert len(api.service.cache) == 1


def test_servers_on_one_directory_give_out_each_version_number_once(own_api):
    apis = [own_api(), own_api()]
    with ThreadPoolExecutor(6) as threads:
        replies = list(threads.map(lambda i: apis[i % 2].train("m", seed=i), range(6)))
    assert sorted(reply["version"] for reply in replies) == [1, 2, 3, 4, 5, 6]


def test_a_server_never_answers_from_a_model_that_another_has_replaced(own_api):
    one, other = own_api(), own_api()
    one.train("m")
    old = other.predict("m")
    one.delete("/models/m")
    one.train("m", seed=1)
    assert other.predict("m") == one.predict("m") != old


def test_concurrent_appends_all_reach_the_last_version(own_api):
    apis = [own_api(workers=2), own_api()]
    apis[0].train("m")
    with ThreadPoolExecutor(5) as threads:
        list(threads.map(lambda i: apis[i % 2].ok("/models/m/append", labelled(2, i)), range(5)))
    assert apis[1].get("/models/m").json()["n_clouds"] == 30


@pytest.fixture(scope="module")
def exported(api):
    api.ok("/train", data={"name": "exported", "method": "pwa", **CSV_FIELDS}, files=as_csv(sine()))
    return api.get("/models/exported/export").content


def with_member(archive, name, content):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(changed, "w", 8) as new:
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return changed.getvalue()


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def test_an_export_opens_without_pickle_and_imports_to_the_same_model(api, own_api, exported):
    with np.load(io.BytesIO(exported), allow_pickle=False) as archive:
        assert json.loads(archive["model.json"])["format"] == 1
        assert {archive[name].dtype.kind for name in archive if name != "model.json"} <= set("bif")
    elsewhere = own_api()
    assert elsewhere.ok("/models/exported/import", files={"file": exported})["origin"] == "import"
    assert elsewhere.predict("exported") == api.predict("exported")
    assert elsewhere.ok("/evaluate", data={"model": "exported"}, files=as_csv(sine(9, 1)))["n"] == 9


def test_import_takes_nothing_but_a_whole_export(api, name, exported):
    manifest = json.loads(zipfile.ZipFile(io.BytesIO(exported)).read("model.json"))
    newer_state = {**manifest, "state": {**manifest["state"], "format": 99}}
    for content, word in [
        (api.file_of("exported").read_bytes(), "Pickle"),
        (exported[:-40], "damaged"),
        (with_member(exported, "0.npy", npy(np.array([print], dtype=object))), "damaged"),
        (with_member(exported, "0.npy", npy(np.zeros(3))), "file:"),
        (with_member(exported, "model.json", json.dumps({**manifest, "format": 99})), "upgrade"),
        (with_member(exported, "model.json", json.dumps(newer_state)), "upgrade"),
        (with_member(exported, "model.json", json.dumps({**manifest, "x": "\ud800"})), "damaged"),
    ]:
        assert refused(api.post(f"/models/{name}/import", files={"file": content}), 422, word)
    assert api.get(f"/models/{name}").status_code == 404


def test_an_import_that_would_unpack_past_the_memory_limit_is_refused(own_api, exported):
    swollen = with_member(exported, "0.npy", npy(np.zeros(1_000_000)))
    reply = own_api(max_memory_bytes="4MB").post("/models/m/import", files={"file": swollen})
    assert refused(reply, 413, "MAX_MEMORY_BYTES")
