"""The `dinov2` recipe's `predict` with and without --fast, and its backbone beside `transformers` on PyTorch.

python -m benchmarks.dinov2 [--data FOLDER] [--photos N] [--turns N]

The heads are untrained, which changes little of their cost.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
import transformers

from benchmarks.predict import SMALL, predicting, untrained, write_photos
from benchmarks.timing import Job, seconds_a_photo
from oicr_jax.base import console, runtime
from oicr_jax.data import photos
from oicr_jax.models.backbones.dinov2 import Dinov2
from oicr_jax.models.backbones.dinov2.weights import load_dinov2
from oicr_jax.recipes.loading import load_predictor

_WEIGHTS = "facebook/dinov2-small"
_VIEW = (336, 448)  # what the recipe makes of a 4:3 photo

Backbone = Callable[[np.ndarray], object]  # from bytes on the host to tokens on the host


def in_pytorch(dtype: torch.dtype) -> Backbone:
    device = "cuda" if torch.cuda.is_available() else "cpu"
    model = transformers.AutoModel.from_pretrained(_WEIGHTS, dtype=dtype).eval().to(device)
    mean = torch.tensor(Dinov2.preprocessing.mean, device=device)
    std = torch.tensor(Dinov2.preprocessing.std, device=device)

    @torch.inference_mode()
    def tokens(image: np.ndarray) -> object:
        pixels = (torch.from_numpy(image).to(device) - mean) / std
        return model(pixels.permute(2, 0, 1)[None].to(dtype)).last_hidden_state.cpu()

    return tokens


def embedding(backbone: Backbone, images: Sequence[np.ndarray]) -> Job:
    backbone(images[0])  # to compile
    return lambda: len([*map(backbone, images)])


def jobs_for(flags: argparse.Namespace, scratch: Path) -> dict[str, Job]:
    ckpt = untrained("dinov2", scratch / "run")
    paths = write_photos(flags.data, scratch / "photos", SMALL, flags.photos)
    images = [photos.resize(photos.read_photo(path), *_VIEW) for path in paths]
    return {
        "the backbone": embedding(load_dinov2(_WEIGHTS), images),
        "the backbone in bfloat16": embedding(load_dinov2(_WEIGHTS, "bfloat16"), images),
        "transformers": embedding(in_pytorch(torch.float32), images),
        "transformers in bfloat16": embedding(in_pytorch(torch.bfloat16), images),
        "predict --fast": predicting(load_predictor([ckpt], fast=True), paths, scratch),
        "predict": predicting(load_predictor([ckpt]), paths, scratch),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--photos", type=int, default=16)
    parser.add_argument("--turns", type=int, default=3)
    flags = parser.parse_args()
    runtime.configure()

    with tempfile.TemporaryDirectory() as scratch:
        seconds = seconds_a_photo(jobs_for(flags, Path(scratch)), flags.turns)
    rows = [[name, f"{own:.3f} s", f"{own / seconds['the backbone']:.2f}"] for name, own in seconds.items()]
    console.table(["dinov2", "a photo", "time over the backbone's"], rows)


if __name__ == "__main__":
    main()
