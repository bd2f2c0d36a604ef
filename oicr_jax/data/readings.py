"""Shows values of more than 8 bits, such as a thermal camera's or a map's, as a picture."""

import numpy as np
from PIL import Image

_LARGEST = 1e38  # maps mark a gap with the lowest or the highest float


def shown(values: np.ndarray, is_gap: np.ndarray | bool = False) -> Image.Image:
    """From [H, W] or [H, W, 3]. Gaps, and what is not a number, are black and have no say in the scale.

    An ordinary photo fills most of its type's range, and keeps its exposure. A sensor's readings take up a small part,
    and are stretched from black at the lowest to white at the highest.
    """
    if values.dtype == np.uint8:
        return Image.fromarray(values)

    are_floats = values.dtype.kind == "f"
    with np.errstate(over="ignore"):
        levels = values.astype(np.float32)
    known = (np.abs(levels) < _LARGEST) & np.logical_not(is_gap)
    low = levels.min(where=known, initial=np.inf)
    high = levels.max(where=known, initial=-np.inf)

    top = 255 if are_floats else 65535
    if low >= 0 and high <= top and high - low >= top / 2:
        return Image.fromarray((np.where(known, levels, 0) / (1 if are_floats else 256)).astype(np.uint8))

    scaled = (np.where(known, levels, low) - low) / (high - low) if high > low else np.zeros_like(levels)
    image = Image.fromarray(np.round(255 * scaled).astype(np.uint8))
    image.info["altered"] = b"altered"
    return image
