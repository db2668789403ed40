import hashlib
import http.server
import socket
import threading

import numpy as np
import pandas as pd
import pytest

from procova import DataError, OptionError, datasets, procova
from procova.data import actg175
from tests.support.checks import assert_close
from tests.support.r import run_r


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("PROCOVA_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(actg175, "_cache", lambda: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture
def server(actg_file, cache, monkeypatch):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            site.requests += 1
            self.send_response(site.status)
            self.end_headers()
            self.wfile.write(site.content)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as site:
        site.requests, site.status, site.content = 0, 200, actg_file.read_bytes()
        monkeypatch.setattr(actg175, "URL", f"http://127.0.0.1:{site.server_port}/ACTG175.rda")
        threading.Thread(target=site.serve_forever, args=[0.01], daemon=True).start()
        yield site
        site.shutdown()


def test_the_file_is_the_pinned_one_and_reads_as_in_r(actg, actg_file):
    assert hashlib.sha256(actg_file.read_bytes()).hexdigest() == actg175.SHA256
    in_r = run_r(f'load("{actg_file.resolve()}"); as.list(ACTG175)')
    assert list(actg) == list(in_r)
    assert_close(actg, pd.DataFrame(in_r), 1e-15)
    assert actg["cd496"].isna().sum() == 797


def test_a_folder_or_the_environment_will_do(actg, actg_file, cache, monkeypatch):
    pd.testing.assert_frame_equal(datasets.load_actg175(str(actg_file.parent)), actg)
    monkeypatch.setenv("PROCOVA_DATA", str(actg_file.parent))
    pd.testing.assert_frame_equal(datasets.load_actg175(), actg)


def test_it_is_downloaded_once(actg, server, cache):
    for _ in range(2):
        pd.testing.assert_frame_equal(datasets.load_actg175(), actg)
    assert server.requests == 1
    (cache / "ACTG175.rda").write_bytes(b"damaged")
    pd.testing.assert_frame_equal(datasets.load_actg175(), actg)
    assert server.requests == 2


@pytest.mark.parametrize(("status", "message"), [(200, "checksum is wrong"), (404, "HTTPError")])
def test_a_bad_download_leaves_nothing_behind(status, message, server, cache):
    server.status, server.content = status, server.content[:-10]
    with pytest.raises(DataError, match=message):
        datasets.load_actg175()
    assert not list(cache.iterdir())


def test_offline_the_error_says_how_to_get_the_file(cache, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # ours, and not listening
        monkeypatch.setattr(actg175, "URL", f"http://127.0.0.1:{deaf.getsockname()[1]}/ACTG175.rda")
        with pytest.raises(DataError, match=r"Get http.*load_actg175\(path\), or set PROCOVA_DATA"):
            datasets.load_actg175()


def test_a_wrong_file(actg_file, tmp_path):
    with pytest.raises(DataError, match="There is no file"):
        datasets.load_actg175(tmp_path)
    for content in (b"", b"arms,cd40\n0,1\n", actg_file.read_bytes()[:5000]):
        (tmp_path / "ACTG175.rda").write_bytes(content)
        with pytest.raises(DataError, match="damaged"):
            datasets.load_actg175(tmp_path)


def test_the_split_is_the_papers(actg_file):
    trial, large = datasets.actg175_split(path=actg_file)
    same, small = datasets.actg175_split(100, path=actg_file)
    assert trial["arms"].value_counts().to_dict() == {0: 100, 1: 100}
    assert (len(large), len(small), set(large["arms"])) == (400, 100, {0})
    assert trial.equals(same)
    assert set(small.pidnum) < set(large.pidnum)
    assert set(trial.pidnum).isdisjoint(large.pidnum)
    assert not trial.equals(datasets.actg175_split(seed=1, path=actg_file)[0])
    with pytest.raises(OptionError, match="from 1 to 432"):
        datasets.actg175_split(433, path=actg_file)


def test_the_simulated_trial_is_as_described():
    trial, historical = datasets.simulated_trial(
        40_000, 5000, effect=-2, seed=np.random.default_rng(1)
    )
    fit = procova("Y ~ A + prog(.)", trial, historical)
    assert abs(fit.params["A"] + 2) < 3 * fit.bse["A"]
    assert fit.glance().loc[0, "variance_saved"] == pytest.approx(0.5, abs=0.05)
    assert historical["Y"].std() == pytest.approx(10, abs=0.5)
    assert datasets.simulated_trial()[0].equals(datasets.simulated_trial()[0])
    with pytest.raises(OptionError, match="n must be a whole number"):
        datasets.simulated_trial(2.5)
