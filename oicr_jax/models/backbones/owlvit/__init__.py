"""OWL-ViT as a frozen backbone: from a photo to candidate objects, which a class's name can then score."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt8
from PIL import Image

from oicr_jax.models.backbones.owlvit.layers import Candidates, ImageSizes, ImageTower
from oicr_jax.models.backbones.precision import resolve_precision, with_precision
from oicr_jax.models.backbones.preprocessing import Preprocessing
from oicr_jax.models.backbones.protocol import checked_image
from oicr_jax.models.weights import Skeleton, Weights

__all__ = ["Candidates", "Canvas", "ImageSizes", "OwlVit", "find_candidates", "name_logits"]

_CLIP_MEAN = (255 * 0.48145466, 255 * 0.4578275, 255 * 0.40821073)
_CLIP_STD = (255 * 0.26862954, 255 * 0.26130258, 255 * 0.27577711)


class Canvas(NamedTuple):
    """A photo as the image tower sees it."""

    pixels: UInt8[Any, "h w 3"]
    filled: Float[Any, "2"]  # the fractions of the grid's width and height that the photo fills, from the top left


class OwlVit:
    """The image tower with its heads. `weights` are float32 whatever the precision."""

    preprocessing = Preprocessing(bgr=False, mean=_CLIP_MEAN, std=_CLIP_STD)

    def __init__(self, sizes: ImageSizes, weights: Weights, precision: str = "float32") -> None:
        self.sizes = sizes
        self.weights = weights
        self.precision = resolve_precision(precision)
        self.stride = sizes.patch
        self.width = sizes.embedding
        self._on_device: dict[jax.Device | None, Weights] = {}

    def __call__(
        self, image: UInt8[np.ndarray, "H W 3"], device: jax.Device | None = None, share: float = 1.0
    ) -> Candidates:
        """The candidates of an RGB photo of any size, as NumPy arrays."""
        return jax.device_get(find_candidates(self.sizes, self.weights_on(device), self.canvas(image, share)))

    def weights_on(self, device: jax.Device | None = None) -> Weights:
        """What `find_candidates` takes: the weights on that device, in this backbone's precision."""
        if device not in self._on_device:
            self._on_device[device] = jax.device_put(with_precision(self.weights, self.precision), device)
        return self._on_device[device]

    def canvas(self, image: UInt8[np.ndarray, "H W 3"], share: float = 1.0) -> Canvas:
        """The host's part, for any thread. There are only two shapes for each share, so that two programs serve."""
        image = checked_image(image, stride=1)
        if self.sizes.pads and share == 1:
            return _padded(image, self.sizes.side)

        is_upright = image.shape[0] > image.shape[1]
        rows, columns = sorted(self.sizes.corner(share), reverse=is_upright)
        size = (columns * self.stride, rows * self.stride)
        stretched = Image.fromarray(image).resize(size, Image.Resampling.BICUBIC)
        return Canvas(np.asarray(stretched), np.array(size, np.float32) / self.sizes.side)


@functools.partial(jax.jit, static_argnums=0)
def find_candidates(sizes: ImageSizes, weights: Weights, canvas: Canvas) -> Candidates:
    """One photo's candidates, in the precision of `weights`."""
    found = skeleton(sizes).bind(weights)(OwlVit.preprocessing(canvas.pixels))
    return found._replace(boxes=found.boxes / jnp.tile(canvas.filled, 2))


def name_logits(candidates: Candidates, texts: Float[Array, "C E"]) -> Float[Array, "T C"]:
    """OWL-ViT's own logit for each candidate and each text's unit embedding."""
    cosines = jnp.matmul(candidates.embeddings, texts.T, precision="highest")
    return (cosines + candidates.shifts[:, None]) * candidates.scales[:, None]


@functools.cache
def skeleton(sizes: ImageSizes) -> Skeleton[ImageTower]:
    return Skeleton(lambda rngs: ImageTower(sizes, rngs))


def _padded(image: UInt8[np.ndarray, "H W 3"], side: int) -> Canvas:
    """OWLv2's way: black below or to the right, a Gaussian blur against aliasing, and bilinear resizing."""
    from scipy import ndimage  # late, as it is slow to import

    height, width = image.shape[:2]
    longer = max(height, width)
    square = np.zeros((longer, longer, 3), np.float32)
    square[:height, :width] = image

    sigma = max(0, (longer / side - 1) / 2)
    blurred = ndimage.gaussian_filter(square, (sigma, sigma, 0), mode="mirror")
    planes = [ndimage.zoom(plane, side / longer, order=1, mode="mirror", grid_mode=True) for plane in blurred.T]
    pixels = np.stack(planes).T.round().astype(np.uint8, order="C")
    return Canvas(pixels, np.array([width / longer, height / longer], np.float32))
