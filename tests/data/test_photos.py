import hashlib
import io
import itertools

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from oicr_jax import InputError
from oicr_jax.data.photos import inspect_photo, read_photo, upright_boxes

GRADIENT = np.dstack([*np.mgrid[0:240:6, 0:240:4], np.full((40, 60), 90)]).astype(np.uint8)


def exif(orientation):
    tags = Image.Exif()
    tags[0x0112] = orientation
    return tags


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_every_exif_orientation(suffix, tmp_path):
    for orientation in range(1, 9):
        path = tmp_path / f"{orientation}.{suffix}"
        Image.fromarray(GRADIENT).save(path, exif=exif(orientation))
        Image.fromarray(GRADIENT).save(tmp_path / "lossless.png", exif=exif(orientation))
        expected = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "lossless.png")))
        np.testing.assert_allclose(read_photo(path), expected.astype(int), atol=12)
        assert inspect_photo(path)[:2] == expected.shape[:2]


def test_boxes_turn_with_the_photo(tmp_path):
    stored = np.zeros((40, 60), np.uint8)
    stored[5:11, 20:50] = 255
    for orientation in range(1, 9):
        Image.fromarray(stored).save(tmp_path / "a.png", exif=exif(orientation))
        ys, xs = np.nonzero(read_photo(tmp_path / "a.png")[..., 0])
        turned = upright_boxes(np.array([[20.0, 5, 49, 10]]), inspect_photo(tmp_path / "a.png"))
        assert turned.tolist() == [[xs.min(), ys.min(), xs.max(), ys.max()]]


def test_unusual_modes(tmp_path):
    colour, grey = Image.fromarray(GRADIENT), GRADIENT[..., 0]
    cases = {
        "cmyk.jpg": (colour.convert("CMYK"), GRADIENT, 8),
        "alpha.png": (colour.convert("RGBA"), GRADIENT, 0),
        "clear.png": (Image.new("RGBA", (60, 40)), np.full_like(GRADIENT, 255), 0),
        "grey é.JPG": (Image.fromarray(grey), np.dstack([grey] * 3), 4),
        "deep.png": (Image.fromarray(grey.astype(np.uint16) * 257), np.dstack([grey] * 3), 0),
    }
    for name, (image, expected, tolerance) in cases.items():
        image.save(tmp_path / name)
        np.testing.assert_allclose(read_photo(tmp_path / name), expected.astype(int), atol=tolerance, err_msg=name)


def test_fifty_megapixels_decode_only_as_large_as_needed(tmp_path):
    Image.new("RGB", (8660, 5774), "teal").save(tmp_path / "large.jpg")
    assert inspect_photo(tmp_path / "large.jpg")[:2] == (5774, 8660)
    assert read_photo(tmp_path / "large.jpg", longest_side=1000).shape == (722, 1083, 3)


def test_a_truncated_jpeg_is_refused(tmp_path):
    Image.fromarray(GRADIENT).save(path := tmp_path / "a.jpg")
    path.write_bytes(path.read_bytes()[:-60])
    for read in (inspect_photo, read_photo):
        with pytest.raises(InputError, match=r"a\.jpg: cannot be read as a photo"):
            read(path)


@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_that_lacks_its_last_bytes(progressive, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (160, 160, 3), np.uint8)
    Image.fromarray(noise).save(path := tmp_path / "a.jpg", progressive=progressive)
    whole, content = read_photo(path), path.read_bytes()
    for lost in (2, 20):
        path.write_bytes(content[:-lost])
        assert inspect_photo(path)[:2] == (160, 160)
        np.testing.assert_allclose(read_photo(path)[:140], whole[:140].astype(int), atol=2)
    path.write_bytes(content[: len(content) // 3])
    with pytest.raises(InputError, match="cut short"):
        inspect_photo(path)


@pytest.mark.parametrize("suffix", ["heic", "avif"])
def test_phone_formats_are_turned_once(suffix, tmp_path):
    Image.fromarray(GRADIENT).save(path := tmp_path / f"a.{suffix}", exif=exif(6).tobytes(), quality=95)
    assert inspect_photo(path)[:2] == (60, 40)
    np.testing.assert_allclose(read_photo(path), np.rot90(GRADIENT, -1).astype(int), atol=20)


@pytest.mark.parametrize(
    ("name", "dtype", "channels"),
    [
        ("a.png", "u2", 1),
        ("a.png", "u2", 3),
        ("a.tif", "u2", 3),
        ("a.tif", "i2", 1),
        ("a.tif", "f4", 1),
        ("a.tif", "f4", 3),
    ],
)
def test_readings_are_stretched_to_their_range(name, dtype, channels, tmp_path):
    steps = np.array([[0, 1], [2, 5]])[..., None].repeat(channels, 2)
    cv2.imwrite(path := tmp_path / name, (steps / 10 if dtype == "f4" else 7300 + steps).astype(dtype))
    assert read_photo(path).tolist() == [[[0] * 3, [51] * 3], [[102] * 3, [255] * 3]]
    assert inspect_photo(path).digest != hashlib.sha256(path.read_bytes()).hexdigest()  # the key of flat pixels


def test_a_stretched_photo_keeps_its_rotation(tmp_path):
    Image.fromarray(np.array([[7, 9]], np.uint16)).save(tmp_path / "a.png", exif=exif(6))
    assert read_photo(tmp_path / "a.png")[..., 0].tolist() == [[0], [255]]


def saved(pixels, mode="RGB", **options):
    content = io.BytesIO()
    Image.fromarray(pixels).convert(mode).save(content, "JPEG", **options)
    return content.getvalue()


TEXTURE = cv2.resize(np.random.default_rng(0).integers(0, 256, (30, 40, 3), np.uint8), (243, 181))
JPEG_KINDS = [
    {},
    {"optimize": True},
    {"progressive": True},
    {"restart_marker_rows": 1},
    {"mode": "L"},
    {"mode": "CMYK"},
    {"subsampling": 0, "quality": 98},
]
END = b"\xff\xd9"


@pytest.mark.parametrize("options", JPEG_KINDS, ids=str)
def test_a_jpeg_whose_data_ends_early_is_refused_whatever_follows(options, tmp_path):
    rng = np.random.default_rng(0)
    content = saved(TEXTURE, **options)
    for _ in range(6):
        kept = int(rng.uniform(0.2, 0.6) * len(content))
        lost = len(content) - kept
        tails = [b"", bytes(lost), b"\xff" * lost, bytes(lost) + END, bytes(50 * lost), rng.bytes(lost)]
        for tail in tails if options.get("progressive") else [*tails, END, saved(GRADIENT)]:
            (tmp_path / "a.jpg").write_bytes(content[:kept] + tail)
            for read in (inspect_photo, read_photo):
                with pytest.raises(InputError, match=r"cut short|damaged"):
                    read(tmp_path / "a.jpg")


@pytest.mark.parametrize("options", JPEG_KINDS, ids=str)
@pytest.mark.parametrize("lower_half", [0, 128, 255])
def test_a_whole_jpeg_is_read_whatever_follows(lower_half, options, tmp_path):
    pixels = TEXTURE.copy()
    pixels[90:] = lower_half
    content = saved(pixels, **options)
    expected = np.asarray(Image.open(io.BytesIO(content)).convert("RGB"), int)
    for ending in (END, END + bytes(999), END + b"ftypmp42" + saved(GRADIENT), bytes(999) + END, b""):
        (tmp_path / "a.jpg").write_bytes(content[:-2] + ending)
        np.testing.assert_allclose(read_photo(tmp_path / "a.jpg"), expected, atol=2)
        is_plain = inspect_photo(tmp_path / "a.jpg").digest == hashlib.sha256(content[:-2] + ending).hexdigest()
        assert is_plain == bool(ending)


FULL_RANGE = np.dstack([*np.mgrid[0:256:17, 0:256:15], np.full((16, 18), 90)]).astype(np.uint8)
AS_TYPE = {"u1": FULL_RANGE, "u2": FULL_RANGE * np.uint16(257), "f4": FULL_RANGE / 255, "i2": FULL_RANGE - np.int16(99)}


def nodata(value):
    return [(42113, "s", 0, str(value), True)]


@pytest.mark.parametrize("dtype", AS_TYPE)
@pytest.mark.parametrize("more_bands", [0, 1, 3])
def test_a_tiff_shows_its_first_three_bands_in_any_layout(dtype, more_bands, tmp_path):
    rng = np.random.default_rng(0)
    bands = np.dstack([AS_TYPE[dtype], rng.integers(1, 250, (16, 18, more_bands))]).astype(dtype)
    storage = [
        {},
        {"compression": "lzw"},
        {"tile": (16, 16), "compression": "zlib"},
        {"bigtiff": True, "byteorder": ">"},
    ]
    for layout, photometric, options in itertools.product(["contig", "separate"], ["rgb", "minisblack"], storage):
        stored = bands if layout == "contig" else np.moveaxis(bands, 2, 0)
        tifffile.imwrite(tmp_path / "a.tif", stored, planarconfig=layout, photometric=photometric, **options)
        np.testing.assert_array_equal(read_photo(tmp_path / "a.tif"), FULL_RANGE, f"{layout} {photometric} {options}")


def test_a_tiff_that_names_its_bands(tmp_path):
    names = ["Blue", "Green", "Red", "Red edge"]
    items = "".join(f'<Item name="DESCRIPTION" sample="{i}" role="description">{n}</Item>' for i, n in enumerate(names))
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True)]
    bands = FULL_RANGE[..., [2, 1, 0, 0]]
    tifffile.imwrite(tmp_path / "a.tif", bands, photometric="minisblack", planarconfig="contig", extratags=tags)
    np.testing.assert_array_equal(read_photo(tmp_path / "a.tif"), FULL_RANGE)


@pytest.mark.parametrize(
    ("dtype", "gap"),
    [("u2", 0), ("u2", 65535), ("i2", -32768), ("f4", -9999), ("f4", "nan"), ("f8", 1e20), ("f4", -1.1)],
)
def test_the_stretch_leaves_out_what_is_no_data(dtype, gap, tmp_path):
    values = np.array([[7300, 7301, 7305, float(gap)]]).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=nodata(gap))
    assert read_photo(tmp_path / "a.tif")[..., 0].tolist() == [[0, 51, 255, 0]]

    tifffile.imwrite(tmp_path / "a.tif", np.dstack([values] * 3), photometric="rgb", extratags=nodata(gap))
    assert read_photo(tmp_path / "a.tif")[..., 1].tolist() == [[0, 51, 255, 0]]


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA", "CMYK"])
def test_an_ordinary_tiff_is_what_pillow_shows(mode, tmp_path):
    opacity = np.full((16, 18), 255, np.uint8)
    opacity[:2] = [[0], [100]]
    image = Image.fromarray(np.dstack([FULL_RANGE, opacity])).convert("RGBA" if "A" in mode else "RGB").convert(mode)
    image.save(path := tmp_path / "a.tif", compression="tiff_lzw")
    on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), Image.open(path).convert("RGBA"))
    np.testing.assert_array_equal(read_photo(path), np.asarray(on_white)[..., :3])
    assert inspect_photo(path).digest == hashlib.sha256(path.read_bytes()).hexdigest()


def test_a_tiff_that_is_cut_short_is_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", TEXTURE, rowsperstrip=8, compression="zlib")
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(InputError, match="cut short"):
        read_photo(path)
