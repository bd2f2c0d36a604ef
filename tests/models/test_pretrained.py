import contextlib
import functools
import hashlib
import http.server
import pickle
import subprocess
import sys
import threading

import huggingface_hub
import numpy as np
import pytest
import safetensors.torch
import torch

from oicr_jax import InputError
from oicr_jax.models.backbones.vgg import download as downloading
from oicr_jax.models.backbones.vgg.download import download
from oicr_jax.models.backbones.vgg.weights import import_weights
from oicr_jax.recipes import blueprint_for
from tests.helpers import TINY, config_with, fails, succeeds
from tests.models.conversions import caffemodel, our_weights
from tests.reference import networks

SAVERS = {
    "legacy.pth": functools.partial(torch.save, _use_new_zipfile_serialization=False),
    "zip.pth": torch.save,
    "wrapped.pth": lambda state, path: torch.save({"state_dict": {f"module.{k}": v for k, v in state.items()}}, path),
    "w.safetensors": safetensors.torch.save_file,
    "w.npz": lambda state, path: np.savez(path, **{name: x.numpy() for name, x in state.items()}),
}


def narrow(backbone="vgg16"):
    torch.manual_seed(0)
    return networks.Oicr(backbone, divide=16)


def load(path, backbone="vgg16", preprocessing="torchvision", width=1 / 16):
    shapes = blueprint_for(config_with(f"voc07_{backbone}", model={"width": width}), 20).shapes
    return import_weights(path, backbone, shapes, preprocessing)


def assert_same(found, network, backbone="vgg16"):
    expected = {name: x for name, x in our_weights(network, backbone).items() if not name.startswith("heads")}
    np.testing.assert_equal(found, expected)


@pytest.mark.parametrize("name", SAVERS)
def test_each_format_whole_and_truncated(name, tmp_path):
    network, path = narrow(), tmp_path / name
    SAVERS[name](network.state_dict(), path)
    assert_same(load(path)[0], network)
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match=f"{name}: cannot be read as weights"):
        load(path)


def test_strided_and_half_precision_tensors(tmp_path):
    network = narrow().to(torch.bfloat16, memory_format=torch.channels_last)
    torch.save(network.state_dict(), tmp_path / "w.pth")
    assert_same(load(tmp_path / "w.pth")[0], network)


@pytest.mark.parametrize(("backbone", "legacy"), [("vgg16", True), ("vgg_m", False)])
def test_caffemodel(backbone, legacy, tmp_path):
    network, path = narrow(backbone), tmp_path / "w.caffemodel"
    path.write_bytes(caffemodel(network, backbone, legacy))
    weights, preprocessing = load(path, backbone, "auto")
    assert_same(weights, network, backbone)
    assert preprocessing == "caffe"
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match="cut short"):
        load(path, backbone)


def test_preprocessing_is_worked_out_or_asked_for(tmp_path):
    def kind(divisor, rename=lambda name: name, preprocessing="auto"):
        state = narrow().state_dict()
        first = state["features.0.weight"]
        first *= 0.09 / divisor * torch.tensor([1.2, 1.3, 0.7])[:, None, None]  # torchvision's gain and colours
        torch.save({rename(name): x for name, x in state.items()}, tmp_path / "w.pth")
        return load(tmp_path / "w.pth", preprocessing=preprocessing)[1]

    assert kind(1) == "torchvision"
    assert kind(58) == "caffe"
    assert kind(1, lambda name: name.replace("fier.3", "fier.4").replace("fier.0", "fier.1")) == "caffe"
    assert kind(58, preprocessing="torchvision") == "torchvision"
    with pytest.raises(InputError, match="--preprocessing torchvision"):
        kind(10)


@pytest.mark.slow
def test_the_guess_on_the_real_convolutions(shared, tmp_path):
    """Caffe's kind is made from torchvision's: the same function of BGR bytes minus their mean."""
    subprocess.run([sys.executable, shared / "tools/vgg16_convs.py", path := tmp_path / "w.safetensors"], check=True)
    assert load(path, preprocessing="auto", width=1.0)[1] == "torchvision"
    state, spread = safetensors.torch.load_file(path), 255 * torch.tensor([0.229, 0.224, 0.225])
    state["features.0.weight"] = (state["features.0.weight"] / spread[:, None, None]).flip(1)
    torch.save(state, tmp_path / "caffe.pth")
    assert load(tmp_path / "caffe.pth", preprocessing="auto", width=1.0)[1] == "caffe"


def as_timm(network):
    state = {name: x for name, x in network.state_dict().items() if name.startswith("features")}
    for name, layer, side in (("fc1", network.classifier[0], 7), ("fc2", network.classifier[3], 1)):
        state[f"pre_logits.{name}.weight"] = layer.weight.detach().reshape(len(layer.weight), -1, side, side)
        state[f"pre_logits.{name}.bias"] = layer.bias.detach()
    return state | {"head.fc.weight": torch.zeros(1000, len(layer.bias)), "head.fc.bias": torch.zeros(1000)}


def test_timms_layout_and_tensors_that_are_not_used(tmp_path, capsys):
    state, path = as_timm(network := narrow()), tmp_path / "w.safetensors"
    safetensors.torch.save_file(state, path)
    assert_same(load(path)[0], network)
    assert not capsys.readouterr().err
    safetensors.torch.save_file({name.replace("fc2", "other"): x for name, x in state.items()}, path)
    load(path)
    warnings = capsys.readouterr().err
    assert "has no fc7" in warnings and "are not used: pre_logits.other." in warnings


def test_a_run_that_took_only_the_convolutions_from_timms_file_resumes(tmp_path):
    shapes = {"features.0": (16, 3, 3, 3), "features.2": (32, 16, 3, 3), "features.4": (32, 32, 3, 3)}

    def command(shapes, value):
        state = {f"{name}.weight": torch.full(shape, value) for name, shape in shapes.items()}
        torch.save(
            state | {f"{name}.bias": torch.zeros(shape[0]) for name, shape in shapes.items()}, tmp_path / "w.pth"
        )
        weights = ["--weights", tmp_path / "w.pth", "--preprocessing=caffe"]
        return ["train", *TINY, "--config.train.steps=0", *weights, "--workdir", tmp_path / "run"]

    succeeds(*command(shapes, 1.0))
    shapes |= {"pre_logits.fc1": (128, 32, 3, 3), "pre_logits.fc2": (128, 128, 1, 1)}
    assert "has finished" in succeeds(*command(shapes, 1.0))
    assert "initial_weights" in fails(*command(shapes, 2.0))


def test_convolutions_alone_warn(tmp_path, capsys):
    torch.save({k: v for k, v in narrow().state_dict().items() if "features" in k}, tmp_path / "w.pth")
    assert all(name.startswith("backbone") for name in load(tmp_path / "w.pth")[0])
    assert "fc6 and fc7 start at random" in capsys.readouterr().err


def test_another_network_is_refused(tmp_path):
    torch.save(narrow().state_dict(), tmp_path / "w.pth")
    with pytest.raises(InputError, match="not vgg_m weights"):
        load(tmp_path / "w.pth", "vgg_m")
    with pytest.raises(InputError, match=r"conv1_1 has shape \(4, 3, 3, 3\)"):
        load(tmp_path / "w.pth", width=1.0)


@pytest.mark.parametrize("how", ["legacy.pth", "zip.pth", "bare", "npz"])
def test_a_file_runs_no_code(how, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    path = tmp_path / "w.npz"
    if how == "npz":
        np.savez(path, a=np.array([Trap()]))
    else:
        SAVERS.get(how, lambda state, path: path.write_bytes(pickle.dumps(state)))({"a": Trap()}, path)
    with pytest.raises(InputError, match="would run code"):
        load(path)
    assert not (tmp_path / "ran").exists()


class HubLike(http.server.SimpleHTTPRequestHandler):
    def end_headers(self):
        self.send_header("X-Repo-Commit", "a" * 40)
        self.send_header("ETag", '"0123abcd"')
        super().end_headers()


@contextlib.contextmanager
def serving(folder, monkeypatch):
    monkeypatch.setenv("OICR_CACHE", str(folder / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(HubLike, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_the_hub_comes_first_and_torchvision_second(tmp_path, monkeypatch):
    name = f"vgg16-{hashlib.sha256(b'weights').hexdigest()[:8]}.pth"
    with serving(tmp_path, monkeypatch) as site:
        monkeypatch.setattr(downloading, "VGG16_URL", f"{site}/{name}")
        fetch = functools.partial(huggingface_hub.hf_hub_download, endpoint=site, token=False)
        monkeypatch.setattr(huggingface_hub, "hf_hub_download", fetch)
        monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
        with pytest.raises(InputError, match=r"cannot download the ImageNet weights.*--weights FILE"):
            downloading.imagenet_vgg16()

        (tmp_path / name).write_bytes(b"weights")
        assert downloading.imagenet_vgg16().read_bytes() == b"weights"

        for revision in ("main", "a" * 40):
            (folder := tmp_path / "timm/vgg16.tv_in1k/resolve" / revision).mkdir(parents=True)
            safetensors.torch.save_file(as_timm(narrow()), folder / "model.safetensors")
        assert_same(load(downloading.imagenet_vgg16())[0], narrow())


def test_download_once_checked_and_offline(tmp_path, monkeypatch):
    name = f"vgg16-{hashlib.sha256(b'weights').hexdigest()[:8]}.pth"
    for served in (name, "vgg16-00000000.pth"):
        (tmp_path / served).write_bytes(b"weights")
    with serving(tmp_path, monkeypatch) as site:
        path = download(f"{site}/{name}")
        with pytest.raises(InputError, match="SHA-256"):
            download(f"{site}/vgg16-00000000.pth")
    assert download(f"{site}/{name}") == path and path.read_bytes() == b"weights"
    with pytest.raises(InputError, match=rf"Fetch {site}/vgg16-00000000.pth elsewhere and put it at {path.parent}"):
        download(f"{site}/vgg16-00000000.pth")
