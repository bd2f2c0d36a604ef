"""What can be worked out from shapes and from the compiled programs, without running them."""

import dataclasses
from unittest import mock

import jax
import numpy as np

from benchmarks.inputs import pooling_inputs
from benchmarks.ours import pool_with_gradient
from benchmarks.workload import Workload, batches_of
from oicr_jax.data.batches import Sample
from oicr_jax.data.proposals.selection import distinct
from oicr_jax.data.readers import open_data
from oicr_jax.data.shapes import padded_shape, round_up
from oicr_jax.data.views import View
from oicr_jax.models import backbones
from oicr_jax.ops.live_matmul import ROW_STEP
from oicr_jax.recipes import blueprint_for
from oicr_jax.training.step import Trainer


def padding(workload: Workload) -> None:
    """VOC 2007 trainval's sizes where they are at hand, each with the proposals of an image of the workload."""
    config, dataset = workload.config(), workload.dataset()
    if workload.devkit:
        sized = open_data(workload.devkit, need_photos=False).read("trainval").examples
        lenders = [dataset.examples[i % len(dataset.examples)] for i in range(len(sized))]
        examples = [dataclasses.replace(e, proposals=x.proposals) for e, x in zip(sized, lenders, strict=True)]
        dataset = dataclasses.replace(dataset, examples=examples)
    on_gpu = batches_of(dataset, config, "gpu")
    batches, blueprint = batches_of(dataset, config), blueprint_for(config, 20)

    def flops(name: str, passes: int) -> float:
        return 2 * passes * float(np.prod(blueprint.shapes[f"{name}/kernel"]))

    per_pixel, cells = 0.0, 1.0
    for layer in backbones.BACKBONES["vgg16"]:
        passes = 1 if blueprint.is_frozen(f"backbone/{layer.name}") else 2 if layer.name == "conv3_1" else 3
        per_pixel += cells * flops(f"backbone/{layer.name}", passes)
        cells /= 4 if layer.pool else 1
    per_box = flops("hidden/fc6", 3) + flops("hidden/fc7", 3)
    per_row = sum(flops(name[:-7], 3) for name in blueprint.shapes if name.startswith("heads") and "kernel" in name)

    needed, done, accelerated = [], [], []
    for index, example in enumerate(dataset.examples):
        proposals = example.proposals()
        for frame in batches.frames(example):
            boxes = len(distinct(frame.to_view(proposals), 1 / 8)[0])
            needed.append(per_pixel * np.prod(frame.size) + (per_box + per_row) * boxes)
            pixels, rows = (
                np.prod(padded_shape(frame.size, batches.shapes)),
                min(round_up(boxes, ROW_STEP), batches.rows[-1]),
            )
            done.append(per_pixel * pixels + per_box * rows + per_row * batches.rows[-1])
            shape, rows = on_gpu.padding([(index, frame, np.random.default_rng(0))])
            accelerated.append(per_pixel * np.prod(shape) + (per_box + per_row) * rows)
    trained = sum(np.prod(shape) for name, shape in blueprint.shapes.items() if not blueprint.is_frozen(name))
    print(f"padding over {len(dataset.examples)} images: {1 - sum(needed) / sum(done):.1%} of the arithmetic")
    print(
        f"on an accelerator: {1 - sum(needed) / sum(accelerated):.1%} of {np.mean(accelerated) / 1e12:.2f} TFLOP an "
        f"image, with {len(on_gpu.shapes)} shapes up to {on_gpu.shapes[-1]} and rows {on_gpu.rows}"
    )
    print(f"compilations of the step: {len(batches.shapes)} shapes and the update")
    print(f"arithmetic: {np.mean(done) / 1e12:.2f} TFLOP an image; all-reduce: {4 * trained / 1e6:.0f} MB a step")


def memory(workload: Workload) -> None:
    pooling = pool_with_gradient.lower(*pooling_inputs(workload, 1200)).compile().memory_analysis()
    assert pooling is not None
    print(f"roi_pool at 1200, with its gradient: {pooling.temp_size_in_bytes / 1e9:.2f} GB of temporary memory")
    for shape in ((1200, 1600), (1200, 2000)):
        with mock.patch.object(backbones.vgg.layers, "_WINOGRAD_MIN_CHANNELS", 10**6):
            print(f"step at {shape} with 4,000 proposals, direct convolutions: {_step_gb(workload, shape):.1f} GB")


def _step_gb(workload: Workload, shape: tuple[int, int]) -> float:
    config, array = workload.config(), jax.ShapeDtypeStruct
    blueprint = blueprint_for(config, 20)
    trainer = Trainer(blueprint, config.method, config.train, jax.devices()[:1])
    state = trainer.start({name: np.zeros(size, np.float32) for name, size in blueprint.shapes.items()})
    view = View(
        np.zeros((*shape, 3), np.uint8), np.array(shape, np.int32), np.zeros((4000, 4), np.float32), np.ones(4000, bool)
    )
    sample = Sample(view, np.ones(20, bool), None, np.zeros(2, np.uint32), np.ones((), np.float32))
    batch = jax.tree.map(lambda x: array((1, *x.shape), x.dtype), sample)
    usage = trainer.accumulate.lower(state.trainable, state.frozen, state.sums, batch).compile().memory_analysis()
    assert usage is not None
    momentum = sum(x.nbytes for x in jax.tree.leaves(state.optimizer))  # on the device, though not an argument
    outputs = usage.output_size_in_bytes - usage.alias_size_in_bytes
    return (usage.argument_size_in_bytes + usage.temp_size_in_bytes + outputs + momentum) / 1e9
