"""Label files that are not Unicode."""

import json

import pytest

from tests.data import layouts
from tests.data.layouts import examine, read_tags, write
from tests.helpers import succeeds

TAGS = {
    "cp1250": ["jeleń", "dzik"],
    "cp1251": ["собака", "кошка"],
    "cp1252": ["Eichhörnchen", "Waschbär"],
    "cp1254": ["çakal", "ayı"],
    "cp932": ["イノシシ", "タヌキ"],
    "cp949": ["고라니", "멧돼지"],
}


def table(tags, encoding):
    return {"x.csv": "file,tags\r\na.jpg,{}\r\nb.jpg,{}\r\n".format(*tags).encode(encoding)} | layouts.photos()


@pytest.mark.parametrize("encoding", TAGS)
def test_a_table_needs_no_flag(encoding, tmp_path):
    first, second = TAGS[encoding]
    assert read_tags(write(tmp_path, table(TAGS[encoding], encoding))) == {"a": [first], "b": [second]}


@pytest.mark.parametrize(("encoding", "tag"), [("shift_jis", "犬"), ("gbk", "狗"), ("cp1251", "ёж"), ("cp1252", "œuf")])
def test_the_flag_settles_what_is_too_short_to_tell(encoding, tag, tmp_path):
    assert read_tags(write(tmp_path, table([tag, tag], encoding)), encoding=encoding) == {"a": [tag], "b": [tag]}


def test_the_summary_names_a_guess_and_only_that(tmp_path):
    said = succeeds("check", "--data", write(tmp_path, table(TAGS["cp1250"], "cp1250")))
    assert '1250, which gives "jeleń"; if that is wrong, pass --encoding' in said
    assert "--encoding" not in succeeds("check", "--data", tmp_path, "--encoding", "cp1250")
    for unicode in ("utf-8", "utf-8-sig", "utf-16"):
        assert "--encoding" not in succeeds("check", "--data", write(tmp_path, table(TAGS["cp1250"], unicode)))


@pytest.mark.parametrize(
    "files",
    [
        {"x.json": json.dumps(layouts.coco())},
        {"x.jsonl": '{"file": "a.jpg", "tags": ["dog"]}'},
        {"a.xml": '<?xml version="1.0" encoding="windows-1251"?>' + layouts.voc("a")},
        {"a.txt": "0 .5 .5 .2 .2", "classes.txt": "dog"},
    ],
    ids=lambda files: next(iter(files)),
)
def test_every_kind_of_label_file(files, tmp_path):
    encoded = {name: text.replace("dog", "домашняя собака").encode("cp1251") for name, text in files.items()}
    (dataset,) = examine(write(tmp_path, encoded | layouts.photos())).train
    assert "домашняя собака" in dataset.classes
    assert any("1251" in note for note in dataset.notes)
