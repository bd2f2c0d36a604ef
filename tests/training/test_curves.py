import contextlib
import subprocess
import sys

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from oicr_jax.training.curves import Curves
from tests.helpers import ROOT


def test_tensorboard_reads_the_curves_and_forgets_steps_that_were_taken_again(tmp_path):
    for first, steps, factor in ((1, [1, 127, 200], 1), (128, [128, 70_000], 2)):
        with contextlib.closing(Curves(tmp_path, first)) as curves:
            for step in steps:
                curves.add(step, {"loss": factor * step, "rate": 0.5})

    read = EventAccumulator(str(tmp_path)).Reload()
    assert [(x.step, x.value) for x in read.Scalars("loss")] == [(1, 1), (127, 127), (128, 256), (70_000, 140_000)]
    assert [x.value for x in read.Scalars("rate")] == [0.5] * 4


def test_pytorch_is_not_imported_and_still_can_be(tmp_path):
    (tmp_path / "torch.py").write_text("print('imported'); Tensor = None")
    program = f"import sys; sys.path.insert(0, {str(tmp_path)!r})"
    program += "; import oicr_jax.training.curves; print('then'); import torch"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT, check=True)
    assert done.stdout.split() == ["then", "imported"]
