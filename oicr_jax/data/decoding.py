"""Opens a photo of any format as an image of 8 bits a channel, within a limit on its size."""

import io
import sys

import cv2
import numpy as np
import pillow_heif
from PIL import ExifTags, Image

from oicr_jax.base import limits
from oicr_jax.data import jpeg_endings, readings, tiffs

FORMATS = ("JPEG", "PNG", "WEBP", "BMP", "TIFF", "GIF", "AVIF", "HEIF")
_BYTES_PER_PIXEL = 16  # the copies that are made between the file and an RGB array

Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS or 0, limits.PHOTO_PIXELS)
pillow_heif.register_heif_opener()


class TooLargeError(Exception):
    pass


def open_image(content: bytes) -> Image.Image:
    """If its pixels are not what a plain decoder gives, `info["altered"]` has some bytes that stand for the change."""
    if tiffs.is_tiff(content) and (image := _tiff(content)):
        return image
    try:
        image = Image.open(io.BytesIO(content), formats=FORMATS)
    except Image.UnidentifiedImageError:
        raise ValueError("it is not JPEG, PNG, WebP, BMP, TIFF, GIF, AVIF or HEIC") from None
    check_size(*image.size, decodes_whole=not is_jpeg(image))
    if is_jpeg(image) and jpeg_endings.ends_oddly(content):
        return jpeg_endings.completed(content)
    return _deep_png(image, content) if image.format == "PNG" and content[24] == 16 else image


def check_ending(content: bytes, image: Image.Image, pixels: np.ndarray | None = None) -> None:
    """Refuses a JPEG that is cut short though it ends well. `pixels` are its own, if `image` has not been decoded."""
    if is_jpeg(image) and jpeg_endings.is_filler(image.getpixel((-1, -1)) if pixels is None else pixels[-1, -1]):
        jpeg_endings.completed(content)


def is_jpeg(image: Image.Image) -> bool:
    return image.format in ("JPEG", "MPO")


def check_size(width: int, height: int, decodes_whole: bool = True) -> None:
    if width * height > limits.PHOTO_PIXELS:
        raise TooLargeError(f"{width} x {height} is over the limit of {limits.PHOTO_PIXELS:,} pixels")
    if decodes_whole and sys.platform != "win32":
        import resource

        if 0 < (most := resource.getrlimit(resource.RLIMIT_AS)[0] // _BYTES_PER_PIXEL) < width * height:
            raise TooLargeError(f"{width} x {height} is over the limit of {most:,} pixels that the cap on memory sets")


def _tiff(content: bytes) -> Image.Image | None:
    """None where the samples are not levels of bands, but a palette, inks or the like, which Pillow converts."""
    with tiffs.first_page(content) as page:
        if not tiffs.has_bands(page):
            return None
        check_size(page.imagewidth, page.imagelength)
        if page.nbytes > limits.UNPACKED_PHOTO_BYTES:
            raise TooLargeError(f"its bands unpack to more than the limit of {limits.UNPACKED_PHOTO_BYTES >> 30} GiB")
        image = tiffs.image_of(page)
        image.getexif()[ExifTags.Base.Orientation] = int(page.tags.valueof("Orientation", 1))
        return image


def _deep_png(image: Image.Image, content: bytes) -> Image.Image:
    """Of colour in 16 bits, Pillow keeps only the high byte."""
    is_grey = image.mode.startswith("I")
    flags = cv2.IMREAD_COLOR_RGB | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    values = np.asarray(image) if is_grey else cv2.imdecode(np.frombuffer(content, np.uint8), flags)
    if values is None:
        raise ValueError("its pixels do not decode")

    shown = readings.shown(values)
    if not is_grey and "altered" not in shown.info:
        return image  # with its transparency
    shown.info["exif"] = image.getexif().tobytes()
    return shown
