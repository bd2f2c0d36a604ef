"""The real client against a local stand-in for the hub, which answers with the hub's statuses and headers."""

import functools
import hashlib
import http.server
import json
import threading

import huggingface_hub
import huggingface_hub.constants
import pytest

from oicr_jax import InputError
from oicr_jax.base import hub

FILES = ("config.json", "model.safetensors")
FIRST = "a" * 40
SECOND = "b" * 40


class Hub(http.server.BaseHTTPRequestHandler):
    """Serves /OWNER/MODEL/resolve/REVISION/FILE. The error codes are those that `hf_raise_for_status` tells apart."""

    def do_HEAD(self):
        _, owner, model, _, revision, filename = self.path.split("/", 5)
        commits = self.server.models.get(f"{owner}/{model}")
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        self.server.requests.append(self.path)

        if token == "expired":
            return self.answer(401, {"X-Error-Message": "Invalid credentials in Authorization header"})
        if token == "narrow":
            return self.answer(403, {"X-Error-Message": "Please enable access to public gated repositories"})
        if model.isdecimal():
            return self.answer(int(model), {})
        if commits is None:  # the client takes a 401 without this code the same way, but only over HTTPS
            return self.answer(404 if token else 401, {"X-Error-Code": "RepoNotFound"})
        if model == "gated" and token != "granted":
            return self.answer(403 if token else 401, {"X-Error-Code": "GatedRepo"})

        commit = list(commits)[-1] if revision == "main" else revision
        if commit not in commits:
            return self.answer(404, {"X-Error-Code": "RevisionNotFound"})
        if filename not in commits[commit]:
            return self.answer(404, {"X-Error-Code": "EntryNotFound", "X-Repo-Commit": commit})
        content = commits[commit][filename]
        return self.answer(200, {"X-Repo-Commit": commit, "ETag": f'"{hashlib.sha1(content).hexdigest()}"'}, content)

    do_GET = do_HEAD

    def answer(self, status, headers, content=b""):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(content)


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Its `models` are files by name, by commit, by model. Its `log_in` gives the client a token."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    download = huggingface_hub.hf_hub_download

    with http.server.HTTPServer(("127.0.0.1", 0), Hub) as server:

        def log_in(token):
            client = functools.partial(download, endpoint=f"http://127.0.0.1:{server.server_port}", token=token)
            monkeypatch.setattr(huggingface_hub, "hf_hub_download", client)

        server.models = {}
        server.requests = []
        server.log_in = log_in
        log_in(False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def model(weights=b"weights"):
    return {"config.json": b"{}", "model.safetensors": weights}


def sharded(*names):
    index = {"weight_map": {f"layer{number}": name for number, name in enumerate(names)}}
    return {"config.json": b"{}", "model.safetensors.index.json": json.dumps(index).encode()}


@pytest.mark.parametrize(
    ("name", "token", "message"),
    [
        ("me/gated", False, "is gated. Ask for access at .*/me/gated.*hf auth login"),
        ("me/gated", "stranger", "is gated"),
        ("me/gated", "narrow", r"refused access \(403\)"),
        ("me/gated", "expired", r"refused access \(401\)"),
        ("me/typo", False, "no such public model"),
        ("me/typo", "stranger", "no such public model"),
        ("me/429", False, r"too many requests.*\(429\)\. Wait"),
        ("me/503", False, r"out of service for now \(503\)\. Run the same command again later\.$"),
        ("me/pickled", False, "has no model.safetensors,"),
        ("me/escaping", False, "in its own folder"),
    ],
)
def test_each_refusal_is_called_what_it_is(name, token, message, site, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: None)  # the client waits between its tries
    site.models["me/gated"] = {FIRST: model()}
    site.models["me/pickled"] = {FIRST: {"config.json": b"{}", "pytorch_model.bin": b""}}
    site.models["me/escaping"] = {FIRST: sharded("../model.safetensors")}
    site.log_in(token)
    with pytest.raises(InputError, match=message):
        hub.hub_folder(name, FILES)

    site.log_in("granted")
    assert hub.hub_folder("me/gated", FILES).name == FIRST


def test_shards_are_downloaded_once_and_a_broken_off_download_is_completed(site):
    shards = {"model-00001-of-00002.safetensors": b"one", "model-00002-of-00002.safetensors": b"two"}
    site.models["me/large"] = {FIRST: sharded(*shards) | shards}
    folder = hub.hub_folder("me/large", FILES)

    (folder / "model-00002-of-00002.safetensors").unlink()
    assert hub.cached_folder("me/large", FILES) is None
    assert hub.hub_folder("me/large", FILES) == folder
    assert {name: (folder / name).read_bytes() for name in shards} == shards

    site.requests.clear()
    assert hub.hub_folder("me/large", FILES) == folder and not site.requests


def test_a_stored_revision_is_used_offline_after_the_branch_has_moved(site, monkeypatch):
    site.models["me/model"] = {FIRST: model(b"old")}
    revision = hub.hub_folder("me/model", FILES).name

    site.models["me/model"][SECOND] = model(b"new")
    for filename in FILES:
        huggingface_hub.hf_hub_download("me/model", filename)  # as any other program on the machine may
    with pytest.raises(InputError, match="no longer has its revision"):
        hub.hub_folder("me/model", FILES, "c" * 40)

    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    assert (hub.hub_folder("me/model", FILES) / "model.safetensors").read_bytes() == b"new"
    assert (hub.hub_folder("me/model", FILES, revision) / "model.safetensors").read_bytes() == b"old"
    with pytest.raises(InputError, match=f"offline mode is on.*--with-backbone.*--revision {'c' * 40}") as refusal:
        hub.hub_folder("me/model", FILES, "c" * 40)
    assert "--weights" not in str(refusal.value)
