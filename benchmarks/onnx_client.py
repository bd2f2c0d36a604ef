"""Runs an ONNX file on photos, in a process that imports no JAX: onnx_client.py CLIENT MODEL RESULT PHOTO..."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

os.environ |= {"ORT_DISABLE_TELEMETRY": "1", "OPENVINO_TELEMETRY_OPTOUT": "1", "YOLO_OFFLINE": "1"}

Client = Callable[[str], np.ndarray]  # from a photo's path to its rows


def onnx_runtime_client(model: str) -> Client:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options)
    return lambda path: session.run(None, {"images": _images(path)})[0][0]


def openvino_client(model: str) -> Client:
    import openvino

    compiled = openvino.compile_model(model, "CPU", {"INFERENCE_NUM_THREADS": 1, "INFERENCE_PRECISION_HINT": "f32"})
    return lambda path: compiled(_images(path))[0][0]


def ultralytics_client(model: str) -> Client:
    """It resizes and pads each photo, and runs ONNX Runtime on every core."""
    import ultralytics

    detector = ultralytics.YOLO(model, task="detect")
    return lambda path: detector(path, conf=0, verbose=False)[0].boxes.data.numpy()


CLIENTS = {"onnxruntime": onnx_runtime_client, "openvino": openvino_client, "ultralytics": ultralytics_client}


def main(client: str, model: str, result: str, *photos: str) -> None:
    detect = CLIENTS[client](model)

    rows = []
    seconds = []
    for path in photos:
        start = time.process_time()
        rows.append(detect(path))
        seconds.append(time.process_time() - start)

    np.savez(result, *rows, seconds=seconds, peak_bytes=_peak_bytes())


def _images(path: str) -> np.ndarray:
    photo = ImageOps.exif_transpose(Image.open(path)).convert("RGB")
    return np.asarray(photo, np.float32).transpose(2, 0, 1)[None] / 255


def _peak_bytes() -> int:
    """Linux only. `getrusage` would count the parent's memory from before this program began."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) << 10 for line in lines if line.startswith("VmHWM"))


if __name__ == "__main__":
    main(*sys.argv[1:])
