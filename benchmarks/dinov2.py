"""DINOv2 beside `transformers` on PyTorch, from bytes on the host to tokens on the host: dinov2 [WEIGHTS]"""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
import transformers

from oicr_jax import load_backbone
from oicr_jax.data import photos

_SHAPES = ((24, 32), (21, 32), (32, 32))  # in patches: 4:3, 3:2 and square photos at the recipe's scale
_TURNS = 15
_PHOTO = Path(__file__).parents[1] / "docs/photos.jpg"


def main(weights: str = "facebook/dinov2-small") -> None:
    device = "cuda" if torch.cuda.is_available() else "cpu"
    ours, model = load_backbone(weights), transformers.AutoModel.from_pretrained(weights).eval().to(device)
    mean, std = (torch.tensor(x, device=device) for x in (ours.preprocessing.mean, ours.preprocessing.std))

    @torch.inference_mode()
    def theirs(image: np.ndarray) -> np.ndarray:
        pixels = (torch.from_numpy(image).to(device) - mean) / std
        return model(pixels.permute(2, 0, 1)[None]).last_hidden_state.cpu().numpy()

    for rows, columns in _SHAPES:
        image = photos.resize(photos.read_photo(_PHOTO), rows * ours.stride, columns * ours.stride)
        _compiling, *turns = [[_seconds(side, image) for side in (ours, theirs)] for _ in range(1 + _TURNS)]
        our_time, their_time = map(statistics.median, zip(*turns, strict=True))
        print(
            f"DINOv2 on {rows} x {columns} patches: {their_time / our_time:.2f}x transformers "
            f"({our_time:.3f} s against {their_time:.3f} s)"
        )


def _seconds(function: Callable[[np.ndarray], object], image: np.ndarray) -> float:
    time.sleep(0.05)  # the other side's threads spin for a while after their work
    start = time.perf_counter()
    function(image)
    return time.perf_counter() - start


if __name__ == "__main__":
    main(*sys.argv[1:])
