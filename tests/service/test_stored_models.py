"""What any release has stored, this one reads, with the same predictions."""

import json
import shutil

import numpy as np
import pytest

from pwagp_service.storage import files, portable
from pwagp_service.storage.loaded import Loaded
from tests.service.stored_models import CURRENT, QUERY, STORED, query, requests, stored_names

CORRECTED = json.loads((STORED / "corrected.json").read_text())


def label(path):
    return str(path.relative_to(STORED))


def assert_same(reply, recorded):
    """Except for the answers that were wrong, which docs/storage.md lists."""
    expected = json.loads(recorded.read_text()) | CORRECTED.get(label(recorded), {})
    for key in ("mean", "std", "latent_std", "lower", "upper"):
        now, then = ((one | one["interval"])[key] for one in (reply, expected))
        np.testing.assert_allclose(now, then, rtol=1e-6, err_msg=key)


def test_every_method_has_a_stored_model_in_the_current_format():
    remedy = "run: python -m tests.service.stored_models"
    assert set(requests()) <= stored_names(), remedy
    assert (CURRENT / "data.zip").exists(), remedy


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.joblib")), ids=label)
def test_a_stored_model_predicts_what_it_did_and_so_does_its_export(path, tmp_path):
    stored = files.load(path, None)
    portable.write(tmp_path / "export.npz", stored)
    for content in (stored, portable.read(tmp_path / "export.npz", 10**9)):
        assert_same(
            Loaded.of(content).model.predict(query(path.stem)).to_dict(), path.with_suffix(".json")
        )


@pytest.mark.parametrize("folder", sorted(STORED.glob("format-*")), ids=label)
def test_a_data_directory_its_waiting_job_and_an_export_still_work(
    own_api, tmp_path, folder, caplog
):
    shutil.unpack_archive(folder / "data.zip", tmp_path)
    api = own_api()
    assert api.job_in("latest", "done", "failed")["version"] == 2
    api.ok("/models/pwa/import", files={"file": (folder / "pwa.npz").read_bytes()})
    for version in (1, 3):
        assert_same(api.predict("pwa", clouds=QUERY, version=version), folder / "pwa.json")
    for recorded in folder.glob("*-grown.json"):
        assert_same(api.predict(recorded.stem, clouds=QUERY), recorded)
    assert "another form" not in caplog.text
