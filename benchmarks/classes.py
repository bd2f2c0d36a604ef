"""The peak memory of `oicr predict` with 30 classes and with 300, on Linux.

python -m benchmarks.classes [CONFIG]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.predict import SMALL, untrained, write_photos
from oicr_jax.base import runtime

_COUNTS = (30, 300)
_PHOTOS = 2
_COMMAND = "import sys; from oicr_jax.cli import main; main(sys.argv[1:]); print(open('/proc/self/status').read())"


def peak_bytes(config: str, classes: int, scratch: Path) -> int:
    ckpt = untrained(config, scratch / "run", classes)
    paths = write_photos(None, scratch / "photos", SMALL, _PHOTOS)
    command = [
        sys.executable,
        "-c",
        _COMMAND,
        "predict",
        "--ckpt",
        str(ckpt),
        *map(str, paths),
        "--out",
        str(scratch / "out"),
    ]

    status = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    if not (scratch / "out/detections.json").exists():
        raise RuntimeError(f"`oicr predict` failed with {classes} classes")
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) << 10


def main(config: str = "owl") -> None:
    runtime.configure()
    peaks = []
    for classes in _COUNTS:
        with tempfile.TemporaryDirectory() as scratch:
            peaks.append(peak_bytes(config, classes, Path(scratch)))

    few, many = peaks
    print(f"{_COUNTS[1]} classes take {many / few:.2f} times the memory of {_COUNTS[0]}", end=": ")
    print(f"{many / 1e9:.2f} and {few / 1e9:.2f} GB, with the config {config}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
