import numpy as np
import pytest

from oicr_jax import InputError
from oicr_jax.config import changed, load_config
from oicr_jax.data.descriptions import words_for
from oicr_jax.recipes.owl import towers
from oicr_jax.recipes.owl.names import checked_names

CLASSES = ("VUVU", "猫", "roe_deer", "a:b")


@pytest.mark.parametrize(
    "content",
    [
        "VUVU: red fox, adult\n猫\N{FULLWIDTH COLON}cat\na:b: hare\n".encode(),
        '\ufeffclass,description\r\nvuvu,"red fox, adult"\r\n猫,cat\r\nroe_deer,\r\na:b,hare\r\n,\r\n'.encode(),
        "VUVU\tred fox, adult\n猫\tcat\n\na:b\thare".encode("utf-16"),
        "# codes\nVUVU;red fox, adult\n猫 = cat\nroe_deer\na:b;hare".encode(),
        'class,description,remarks\nVUVU,"red fox, adult","seen,\noften"\n猫,cat,\na:b,hare,checked'.encode(),
        "Codes\nid;Notes;Code;Latin;English\n1;rare;VUVU;V. v.;red fox, adult\n2;;猫;;cat\n3;;a:b;;hare".encode(),
        "VUVU\tred fox, adult\tchecked\n猫\tcat\t\na:b\thare\tnot sure".encode(),
        'VUVU,"red fox, adult",checked\n猫,cat,a stray\na:b,hare'.encode(),
        "class,description\nVUVU,red fox, adult\n猫,cat\na:b,hare".encode(),
        '{"VUVU": "red fox, adult", "猫": "cat", "a:b": "hare"}'.encode(),
    ],
)
def test_descriptions_as_people_save_them(content, tmp_path, capsys):
    (tmp_path / "words").write_bytes(content)
    assert words_for(CLASSES, tmp_path / "words") == ["red fox, adult", "cat", "roe deer", "hare"]
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("VUVU: fox\nred fox", "line 2 has no colon"),
        ("VUVU: fox\nvuvu: wolf", 'describes "vuvu" twice'),
        ("red fox: VUVU", "describes none of the classes"),
        ("code,one,other\nVUVU,fox,rare", 'title that column "description"'),
        ('{"VUVU": 3}', "is not text"),
    ],
)
def test_descriptions_that_cannot_be_meant_are_refused(text, message, tmp_path):
    (tmp_path / "words.txt").write_text(text)
    with pytest.raises(InputError, match=rf"words\.txt.*{message}"):
        words_for(CLASSES, tmp_path / "words.txt")


def test_a_description_of_no_class_is_named(capsys):
    assert words_for(["VUVU"], {"VUVU": "red fox", "MEME": "badger"}) == ["red fox"]
    assert "no such class: MEME" in capsys.readouterr().err


def test_names_are_a_list_or_one_text():
    assert checked_names(" red  fox,cat,") == checked_names(["red fox", "cat"]) == ("red fox", "cat")
    for names in ("", " , ", [], ["cat", ""], ["cat", 3], "cat, Cat"):
        with pytest.raises(InputError):
            checked_names(names)


def test_words_are_read_once_for_each_commit_and_still_warn(monkeypatch, capsys):
    reads = []

    def read(model, words):
        reads.append((model.revision, *words))
        return {word: {"embedding": np.full(4, len(word)), "fits": np.array(len(word) < 9)} for word in words}

    monkeypatch.setattr(towers, "_read_words", read)
    for revision, words in [("a", ["x"]), ("a", ["far too long", "x"]), ("b", ["x"]), ("a", ["x", "x"])]:
        model = changed(load_config("owl"), {"model.revision": revision}).model
        assert towers.embed_words(model, words)[:, 0].tolist() == [*map(len, words)]

    capsys.readouterr()
    towers.embed_words(model, ["far too long"])
    assert reads == [("a", "x"), ("a", "far too long"), ("b", "x")]
    assert "far too long" in capsys.readouterr().err
