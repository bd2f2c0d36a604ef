"""OpenCV's Selective Search in its fast mode: repeatable, parallel and cached."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cv2
import numpy as np
from jaxtyping import Float, UInt8
from ml_collections import ConfigDict

from oicr_jax.base.cache import ArrayCache, digest
from oicr_jax.base.errors import InputError
from oicr_jax.data import photos
from oicr_jax.data.example import Example
from oicr_jax.data.picture import Query
from oicr_jax.data.proposals.selection import largest_first, select

_PHOTOS_PER_EXCHANGE = 128  # for each host


def segmentation() -> Any:
    if not hasattr(cv2, "ximgproc") or not hasattr(cv2.ximgproc, "segmentation"):
        raise InputError(
            "this OpenCV has no Selective Search and no superpixels: another OpenCV wheel has overwritten the contrib "
            "one. Run `pip install --force-reinstall opencv-contrib-python-headless`."
        )
    return cv2.ximgproc.segmentation


def selective_search(image: UInt8[np.ndarray, "H W 3"], settings: ConfigDict) -> Float[np.ndarray, "R 4"]:
    """Boxes in the image's pixels. A large image is searched at `search_size`."""
    size = np.array(image.shape[:2])
    height, width = np.maximum(np.round(size * min(settings.search_size / size.max(), 1)), 1).astype(int)
    search = segmentation().createSelectiveSearchSegmentation()
    search.setBaseImage(cv2.cvtColor(photos.resize(image, height, width), cv2.COLOR_RGB2BGR))
    search.switchToSelectiveSearchFast(settings.search_k, settings.search_k, settings.search_sigma)
    found = np.array(search.process(), np.float64).reshape(-1, 4)
    edges = np.hstack([found[:, :2], found[:, :2] + found[:, 2:]]) * np.tile(size[::-1] / (width, height), 2)
    # OpenCV's own order comes from C's rand(); the set of boxes does not.
    return largest_first((np.round(edges) - (0, 0, 1, 1)).astype(np.float32))


def adds_search(config: ConfigDict) -> bool:
    """Whether a detector scores Selective Search's boxes beside its superpixels'."""
    return config.proposals.method == "superpixels" and config.test.add_search


def search_proposals(photo: Example | np.ndarray, settings: ConfigDict) -> Float[np.ndarray, "R 4"]:
    """The boxes that the settings select. An example's come through the cache."""
    if isinstance(photo, Example):
        return select(_entry(photo, settings)["boxes"], photo.height, photo.width, settings)
    return select(selective_search(photo, settings), photo.shape[0], photo.shape[1], settings)


def search_query(query: Query, settings: ConfigDict) -> Float[np.ndarray, "R 4"]:
    """The selected boxes of the pixels that a predictor was given, in those pixels."""
    pixels = query.picture.pixels
    if query.example is None:
        return search_proposals(pixels, settings)

    key = _key(query.example, settings)
    if query.picture.is_reduced:
        key = digest(key, pixels.shape)
    boxes = _cached(key, lambda: pixels, settings)["boxes"]
    return select(boxes, pixels.shape[0], pixels.shape[1], settings)


def searched(examples: Sequence[Example], settings: ConfigDict, workers: int) -> list[Callable[[], np.ndarray]]:
    """Fills the cache, and gives for each example a function that reads its boxes from there."""
    from oicr_jax.base.sharing import fill_together  # late, as `oicr check` needs no JAX

    cache = ArrayCache("proposals")
    by_key = {_key(example, settings): example for example in examples}
    fill_together(
        cache, [*by_key], lambda key: _entry(by_key[key], settings), "Selective Search", workers, _PHOTOS_PER_EXCHANGE
    )
    return [partial(lambda example: _entry(example, settings)["boxes"], example) for example in examples]


def _key(example: Example, settings: ConfigDict) -> str:
    return digest(example.digest, settings.search_size, settings.search_k, settings.search_sigma, cv2.__version__)


def _entry(example: Example, settings: ConfigDict) -> dict[str, np.ndarray]:
    return _cached(_key(example, settings), lambda: photos.read_photo(example.photo), settings)


def _cached(key: str, read: Callable[[], np.ndarray], settings: ConfigDict) -> dict[str, np.ndarray]:
    cache = ArrayCache("proposals")
    if (found := cache.get(key)) is None:
        found = {"boxes": selective_search(read(), settings)}
        cache.put(key, found)
    return found
