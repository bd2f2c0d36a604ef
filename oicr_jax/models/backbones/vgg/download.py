"""Fetches torchvision's ImageNet VGG16, once."""

import http.client
import urllib.request
from pathlib import Path

from filelock import FileLock

from oicr_jax.base import console, files, limits
from oicr_jax.base.cache_folders import cache_folder
from oicr_jax.base.errors import InputError
from oicr_jax.base.hub import hub_folder

# torchvision publishes a file's hash in its name: the first digits of its SHA-256.
VGG16_URL = "https://download.pytorch.org/models/vgg16-397923af.pth"
_ON_THE_HUB = "timm/vgg16.tv_in1k"
_HUB_FILE = "model.safetensors"


def imagenet_vgg16() -> Path:
    """From the Hugging Face hub or, if that fails, the same weights from torchvision's own host."""
    try:
        return hub_folder(_ON_THE_HUB, [_HUB_FILE], way_out="Trying torchvision's own file.") / _HUB_FILE
    except InputError as error:
        console.warn(str(error))
    return download(VGG16_URL)


def download(url: str) -> Path:
    """The file in the cache, downloaded if it is not there, and checked against the hash in its name."""
    path = cache_folder("weights", url.rpartition("/")[2])
    if path.exists():
        _check_hash(path, path, "Delete it and run again.")
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    way_out = f"Fetch {url} elsewhere and put it at {path}, or pass --weights FILE."
    with FileLock(path.with_suffix(".lock")):
        if path.exists():
            return path
        try:
            _fetch(url, partial)
            _check_hash(partial, path, way_out)
            partial.replace(path)
        except (OSError, http.client.HTTPException) as error:
            raise InputError(f"cannot download the ImageNet weights ({error}). {way_out}") from None
        finally:
            partial.unlink(missing_ok=True)
    return path


def _fetch(url: str, path: Path) -> None:
    with urllib.request.urlopen(url, timeout=30) as response, path.open("wb") as file:
        mebibytes = -(-int(response.headers.get("Content-Length", 0)) >> 20)
        with console.progress(f"Downloading {url} (MiB)", mebibytes) as advance:
            while (chunk := response.read(1 << 20)) and file.tell() < limits.ARRAY_FILE_BYTES:
                file.write(chunk)
                advance()


def _check_hash(content: Path, named: Path, way_out: str) -> None:
    expected = named.stem.rpartition("-")[2]
    if not (found := files.file_sha256(content)).startswith(expected):
        raise InputError(f"{named}: damaged; its SHA-256 starts with {found[:8]}, not {expected}. {way_out}")
