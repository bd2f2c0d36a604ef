import json
import subprocess
import sys

import pytest

from oicr_jax.data import advice, photos, prepare, summary
from tests.data.layouts import LAYOUTS, jpeg, write
from tests.helpers import ROOT, config_with, fails, succeeds

TABLE = """file,tags,split,annotator
a.jpg,giraffe;tree;cup;saucer,train,ann
b.jpg,girafe;tree,train,ann
broken.jpg,tree,train,ann
copy.jpg,tree,test,bob
other.jpg,tree,val,bob
"""
FILES = {"tags.csv": TABLE, "copy.jpg": jpeg("a.jpg"), "broken.jpg": "text"}
FILES |= dict.fromkeys(["a.jpg", "b.jpg", "other.jpg", "unlisted.jpg"])


def test_check_shows_and_writes_what_was_read(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path / "set", FILES).parent)
    output = succeeds("check", "--data", "set", "--json", "read.json")
    for line in (
        "Read as a table",
        "photos: file; tags: tags; split: split; ignored: annotator",
        "tags, train: 2 images, 5 classes",
        "skipped set/unlisted.jpg: not in the table",
        "tree: on every image",
        "cup, girafe, giraffe, saucer: on fewer than 5 images",
        "cup, giraffe, saucer: always tagged together",
        '"girafe" and "giraffe": nearly the same name',
        "set/copy.jpg (as set/a.jpg): the same photo is in both splits",
    ):
        assert line in output
    assert ["tree", "2", "1", "1"] in [line.split() for line in output.splitlines()]
    read = json.loads((tmp_path / "read.json").read_text())
    assert read["train"] == {"set/a.jpg": ["cup", "giraffe", "saucer", "tree"], "set/b.jpg": ["girafe", "tree"]}
    assert read["test"] == {"set/copy.jpg": ["tree"]}
    assert {*read["skipped"]} == {"set/broken.jpg", "set/other.jpg", "set/unlisted.jpg"}


def test_check_does_not_import_jax(tmp_path):
    arguments = ["check", "--data", str(write(tmp_path, LAYOUTS["cvat"]))]
    program = f"import sys; from oicr_jax.cli import main; print(main({arguments}), 'jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True, cwd=ROOT).endswith("0 False\n")


def test_a_fault_in_the_test_split_stops_check_but_not_training(scenes, capsys):
    (scenes / "JPEGImages/test_000000.png").unlink()
    assert "test_000000" in fails("check", "--data", scenes)
    findings = summary.examine(config_with(data={"path": str(scenes)}).data)
    summary.show(findings)
    assert len(findings.train[0].examples) == 12
    assert "the test split cannot be read" in capsys.readouterr().err


def test_examined_photos_are_not_decoded_again(scenes, monkeypatch):
    (part,) = summary.examine(config_with(data={"path": str(scenes)}).data).train
    monkeypatch.setattr(photos, "inspect_photo", lambda _: pytest.fail("decoded again"))
    assert prepare.check_photos(part).examples[0].height == 96


@pytest.mark.parametrize(
    "folders", [("cam1", "cam2"), ("creek/DCIM/100RECNX", "ridge/100EK113"), ("DCIM/100MEDIA", "")]
)
def test_untagged_cards_are_sent_to_review(folders, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, {f"my cards/{folder}/{name}.jpg": None for folder, name in zip(folders, "ab", strict=True)})
    assert "oicr review 'my cards' --classes" in fails("check", "--data", "my cards")


def test_cards_that_are_sorted_into_classes_are_read(tmp_path):
    write(tmp_path, {"deer/100RECNX/a.jpg": None, "empty/100RECNX/b.jpg": None})
    assert "2 images, 1 classes" in succeeds("check", "--data", tmp_path)


def test_species_codes_are_no_typos():
    assert not [*advice.about_names({"TRA": 17, "VTA": 5, "CANLAT": 40, "CANLAU": 2, "VUVU": 9, "UVUV": 9})]
    assert [*advice.about_names({"CAN_LAT": 40, "CANLAT": 2})]
    assert [*advice.about_names({"GIRAFFE": 40, "GIRAFE": 2})]
