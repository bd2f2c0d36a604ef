import numpy as np
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from oicr_jax.training import events


def test_tensorboard_reads_the_curves_and_forgets_steps_that_were_taken_again(tmp_path):
    rng = np.random.default_rng(0)
    tags = ["loss", "é" * 100]
    steps = [1, 127, 128, 70_000, 2**40]
    values = rng.normal(size=(len(steps), len(tags))).astype(np.float32).tolist()
    rows = [events.scalars(step, dict(zip(tags, row, strict=True))) for step, row in zip(steps, values, strict=True)]
    lost = events.scalars(200, dict.fromkeys(tags, 0.0))
    (tmp_path / "events.out.tfevents.1").write_bytes(b"".join([events.opening(1), *rows[:2], lost]))
    (tmp_path / "events.out.tfevents.2").write_bytes(b"".join([events.opening(128), *rows[2:]]))

    curves = EventAccumulator(str(tmp_path)).Reload()

    for column, tag in enumerate(tags):
        expected = [(step, row[column]) for step, row in zip(steps, values, strict=True)]
        assert [(point.step, point.value) for point in curves.Scalars(tag)] == expected
