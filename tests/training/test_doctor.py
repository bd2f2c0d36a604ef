import re

import jax
import pytest

from oicr_jax.training.doctor import agreement, costs
from oicr_jax.training.step import Trainer
from tests.helpers import TINY, fails, succeeds

SMALL_DINOV2 = ["--config=dinov2", "--weights=none", "--config.train.scales=56", "--config.test.scales=56"]
SMALL_DINOV2 += [f"--config.model.vit.{size}" for size in ("width=16", "depth=1", "heads=2", "hidden=16")]
SMALL_DINOV2 += ["--config.proposals.search_size=64"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "turns"),
    [
        ([*TINY, "--config.train.steps=900"], {"Training": 900}),
        (
            SMALL_DINOV2,
            {"Features": 5011, "Superpixels": 5011, "First maps": 1840, "Second maps": 627, "Training": 4905},
        ),
    ],
    ids=["demo", "dinov2"],
)
def test_the_whole_report(arguments, turns, monkeypatch):
    """The second CPU device stands in for an accelerator, and each turn is said to take a minute."""
    monkeypatch.setattr(costs, "timed", lambda job: (job(), (60.0, 0.0))[1])
    output = succeeds("doctor", *arguments)
    assert f"jax {jax.__version__}" in output and "Device 1: cpu" in output and "fits" in output
    assert output.count("agrees with the CPU") == 2
    found = {name: int(count) for name, count in re.findall(r"  ([\w ]+): .* \((\d+) x", output)}
    photos = found.pop("Evaluation")
    assert photos == found.pop("Selective Search") and (photos == 5011 + 4952 or arguments is not SMALL_DINOV2)
    assert found == turns
    days, hours, minutes = re.search(r"about (?:(\d+) days?, )?(\d+):(\d+)", output).groups("0")
    assert 1440 * int(days) + 60 * int(hours) + int(minutes) >= sum(turns.values()) - turns.get("Features", 0)


def test_pooling_that_differs_on_a_device_is_refused(monkeypatch):
    put = jax.device_put

    def faulty(arrays, device):
        features, boxes, grad = arrays
        return put((features, boxes + 4 * device.id, grad), device)

    monkeypatch.setattr(jax, "device_put", faulty)
    assert "RoI pooling differs from the CPU's" in fails("doctor", *TINY)


@pytest.mark.slow
def test_a_step_that_differs_on_a_device_is_refused(monkeypatch):
    loss = Trainer.loss

    def faulty(self, *arguments):
        total, terms = loss(self, *arguments)
        return total * (1 + 0.1 * self.mesh.devices[0].id), terms

    monkeypatch.setattr(agreement, "pooling_difference", lambda *_: 0.0)
    monkeypatch.setattr(Trainer, "loss", faulty)
    assert "A small training step differs" in fails("doctor", *TINY)
