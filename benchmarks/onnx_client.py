"""Runs an ONNX file on photos, in a process of its own that imports no JAX: onnx_client.py MODEL RESULT PHOTO..."""

import sys
import time
from pathlib import Path

import numpy as np
import onnxruntime
from PIL import Image, ImageOps


def main(model: str, result: str, *photos: str) -> None:
    session = onnxruntime.InferenceSession(model)

    rows = []
    seconds = []
    for path in photos:
        start = time.perf_counter()
        photo = ImageOps.exif_transpose(Image.open(path)).convert("RGB")
        images = np.asarray(photo, np.float32).transpose(2, 0, 1)[None] / 255
        rows.append(session.run(None, {"images": images})[0][0])
        seconds.append(time.perf_counter() - start)

    np.savez(result, rows=rows, seconds=seconds, peak_bytes=_peak_bytes())


def _peak_bytes() -> int:
    """Linux only. `getrusage` would count the parent's memory from before this program began."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) << 10 for line in lines if line.startswith("VmHWM"))


if __name__ == "__main__":
    main(*sys.argv[1:])
