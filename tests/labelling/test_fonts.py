import unicodedata

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from oicr_jax import Detections
from oicr_jax.inference import fonts

NAMES = ("ねこ猫", "고양이", "แมวน้ำ", "बिल्ली")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The only folder of fonts."""
    monkeypatch.setattr(fonts, "font_folders", lambda: [tmp_path, tmp_path / "absent"])
    fonts.class_captions.cache_clear()
    yield tmp_path
    fonts.class_captions.cache_clear()


def install(path, letters):
    """A font that draws each of its letters as a filled block."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 700), (900, 700), (900, 0)):
        pen.lineTo(corner)
    pen.closePath()

    font = FontBuilder(1000, isTTF=True)
    font.setupGlyphOrder([".notdef", "block"])
    font.setupCharacterMap(dict.fromkeys(map(ord, letters), "block"))
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (1000, 0), "block": (1000, 0)})
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.save(path)


def drawn(classes, label=0):
    found = Detections(np.float32([[10, 100, 600, 300]]), np.float32([0.5]), np.array([label]), classes)
    return found.draw(np.full((400, 720, 3), 255, np.uint8))


def test_each_name_is_drawn_in_a_font_that_has_all_of_its_letters(installed, capsys):
    (installed / "a damaged.ttf").write_text("not a font")
    install(installed / "a partial.ttf", [name[0] for name in NAMES])
    for number, name in enumerate(NAMES):
        install(installed / f"script {number}.ttf", name + unicodedata.normalize("NFKD", name))  # shaping splits some

    classes = (*NAMES, "кошка", "what?")
    expected = [*(str(installed / f"script {number}.ttf") for number in range(4)), "sans", "sans"]
    assert fonts.class_captions(classes) == [*zip(classes, expected, strict=True)]
    assert (drawn(classes) == 0).all(axis=2).sum() > 3 * (drawn(("???",)) == 0).all(axis=2).sum()
    assert not capsys.readouterr().err


def test_with_no_such_font_the_classes_are_numbered_and_it_is_said_once(installed, capsys):
    for label in range(4):
        np.testing.assert_array_equal(drawn(NAMES, label), drawn(("#0", "#1", "#2", "#3"), label))
    assert capsys.readouterr().err.count("#0 for ねこ猫, #1 for 고양이") == 1
