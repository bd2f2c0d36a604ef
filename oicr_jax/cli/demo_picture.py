"""The picture of `make demo`: a run's detections on eight scenes that it was not trained on.

python -m oicr_jax.cli.demo_picture WORKDIR PICTURE
"""

import dataclasses
import sys
from pathlib import Path

import cv2
import numpy as np

from oicr_jax.api import Detector
from oicr_jax.base import files, runtime
from oicr_jax.data.readers import open_data

_ZOOM = 5


def main(workdir: str, output: str) -> None:
    runtime.configure()
    detector = Detector.load(workdir)
    tiles = []
    for example in open_data("scenes:400").read("test").examples[:8]:
        found = detector(Path(str(example.photo)))
        assert found.image is not None
        large = found.image.repeat(_ZOOM, axis=0).repeat(_ZOOM, axis=1)
        boxes = (found.boxes + np.array([0, 0, 1, 1])) * _ZOOM
        tiles.append(
            np.pad(dataclasses.replace(found, boxes=boxes).draw(large), [(3, 3), (3, 3), (0, 0)], constant_values=255)
        )
    sheet = np.vstack([np.hstack(tiles[:4]), np.hstack(tiles[4:])])
    files.write_atomically(Path(output), cv2.imencode(Path(output).suffix, sheet[..., ::-1])[1].tobytes())
    print(f"Picture: {output}")


if __name__ == "__main__":
    main(*sys.argv[1:])
