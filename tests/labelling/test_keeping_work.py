"""A file that `predict` did not write, or that someone has edited, is never replaced or removed."""

import contextlib
import os
import random
import shutil
import zipfile
from pathlib import Path

import pytest
from PIL import Image

from oicr_jax.labelling.exports import ALL_FORMATS, FORMATS
from tests.helpers import ROOT, blotches, fails, oicr, succeeds
from tests.labelling.outputs import contents

OUT = Path("found")
EVERYTHING = ["--crops", *(f"--format={name}" for name in ALL_FORMATS)]


def put(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)


def refused(*command):
    """The message, once it is seen that nothing has changed."""
    before = contents(OUT)
    message = fails(*command)
    assert contents(OUT) == before
    return message


def new_photo(path, seed):
    Image.fromarray(blotches(seed, 24, 32)).save(path)


@pytest.mark.parametrize(
    "name",
    ["yolo/data.yaml", "yolo/images/other.jpg", "detections.json", "a.jpg", "csv/counts.csv", "crops/a/b", "voc"],
)
def test_what_was_there_first_stays(name, quick):
    put(OUT / name, b'{"format_version": 1}')
    assert "overwrit" in refused(*quick, "photos", *EVERYTHING)


@pytest.mark.parametrize("name", ["d.jpg", "yolo/images/d.jpg", "yolo/labels/d.txt", "crops/any/d_1.jpg"])
def test_a_file_that_is_added_later_stays(name, quick):
    succeeds(*quick, "photos", *EVERYTHING)
    put(OUT / name, b"mine")
    new_photo("photos/d.jpg", 9)
    assert name in refused(*quick, "photos", *EVERYTHING)


@pytest.mark.parametrize("name", ["yolo/labels/a.txt", "coco/annotations.json", "voc/Annotations/b.xml"])
def test_an_edited_export_stays_whole(name, quick):
    succeeds(*quick, "photos", *EVERYTHING)
    put(OUT / name, b"corrected")
    os.utime(OUT / name, (1, 1))
    assert f"{name}: has been edited" in refused(*quick, "photos", *EVERYTHING)

    export = OUT / Path(name).parts[0]
    before = contents(export)
    assert f"Kept the earlier files in {export}" in succeeds(*quick, "photos/a.jpg", "--threshold=0")
    assert contents(export) == before
    assert [path.name for path in OUT.glob("[!.]*/")] == [export.name]


@pytest.mark.parametrize("place", ["label-studio", ".", "my corrections"])
def test_corrections_keep_the_photos_that_they_name(place, quick):
    command = [*quick, "photos", "--format=label-studio"]
    succeeds(*command)
    put(OUT / place / "project-1.json", b'[{"data": {"image": "\\/data\\/local-files\\/?d=images\\/b.jpg"}}]')
    named = contents(OUT / "label-studio/images")

    Path("photos/b.png").unlink()
    for flags in (command, [*quick, "photos"], [*command, "--threshold=0"]):
        succeeds(*flags)
        assert contents(OUT / "label-studio/images") == named
    assert (OUT / "label-studio/tasks.json").read_text().count('"rectanglelabels": [') == 2 * 3

    new_photo("photos/b.png", 9)
    assert "another photo" in refused(*command)


def test_labels_beside_a_picture_keep_it(quick):
    succeeds(*quick, "photos")
    put(OUT / "b.txt", b"0 0.5 0.5 0.2 0.2")
    assert "Removed 1 file " in succeeds(*quick, "photos/a.jpg")
    assert sorted(path.name for path in OUT.glob("*.jpg")) == ["a.jpg", "b.jpg"]


def test_what_a_trainer_leaves_behind_holds_nothing_back(quick):
    succeeds(*quick, "photos", "--format=yolo")
    put(OUT / "yolo/labels.cache", b"Ultralytics'")
    succeeds(*quick, "photos/a.jpg", "--format=yolo")
    assert [path.name for path in (OUT / "yolo/images").iterdir()] == ["a.jpg"]
    assert (OUT / "yolo/labels.cache").exists()


@pytest.mark.parametrize("name", ["empty.mp4", "broken.jpg"])
def test_a_run_that_labels_nothing_changes_nothing(name, quick):
    succeeds(*quick, "photos", *EVERYTHING)
    Path(name).touch()
    assert "as it was" in refused(*quick, name)


def test_a_run_that_runs_out_of_memory_changes_nothing(quick, monkeypatch):
    def detect(*_):
        raise MemoryError

    succeeds(*quick, "photos", *EVERYTHING)
    monkeypatch.setattr("tests.labelling.outputs.QuickStream._detect", detect)
    assert "memory" in refused(*quick, "photos", "--threshold=0")


@pytest.fixture
def released(quick):
    """What the release before the ledger wrote for two photos, in all of its formats. Gives the same command."""
    shutil.rmtree("photos")
    Path("photos").mkdir()
    for name in ("0.png", "1.png"):
        os.utime(shutil.copy(ROOT / "tests/released/v1" / name, f"photos/{name}"), (1_700_000_000,) * 2)
    with zipfile.ZipFile(ROOT / "tests/released/v1-found.zip") as archive:
        archive.extractall()
    return [*quick, "photos", *(f"--format={name}" for name in FORMATS)]


def test_an_unedited_output_of_the_last_release_is_taken_over(released):
    succeeds(*released)
    succeeds(*released, "--out=fresh")
    assert contents(OUT) == contents(Path("fresh"))


def test_any_edit_to_an_output_of_the_last_release_is_seen(released):
    paths = [path for path in OUT.rglob("[!.]*.*") if ".oicr" not in path.parts]
    assert len(paths) == 21
    for path in paths:
        original = path.read_bytes()
        path.write_bytes(original.replace(b"1", b"2", 1) if b"1" in original else original.upper())
        assert str(path) in refused(*released)
        path.write_bytes(original)


def test_the_files_of_a_photo_that_is_gone_count_as_edited(released):
    Path("photos/1.png").unlink()
    assert "not on record" in refused(*released)


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_after(count, monkeypatch):
    """Lets that many files be renamed or removed. After that no cleaning up works either, as after a real kill."""
    left = iter(range(count))

    def mortal(change):
        def changed(path, *arguments, **options):
            if Path(path).name != "lock" and next(left, None) is None:
                raise Killed
            return change(path, *arguments, **options)

        return changed

    with monkeypatch.context() as patch, contextlib.suppress(Killed):
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(Path, name, mortal(getattr(Path, name)))
        yield


class Person:
    """Changes the photos and the output at random, and remembers which bytes must stay."""

    def __init__(self, rng):
        self.rng = rng
        self.work = {}
        self.named = {}  # the photos that the corrections need

    def change_photos(self):
        path = Path("photos", self.rng.choice(["a.jpg", "b.png", "b.jpg", "c.jpg", "d.jpg"]))
        if path.exists() and path.name != "a.jpg" and self.rng.random() < 0.5:
            path.unlink()
        else:
            new_photo(path, self.rng.randrange(1000))

    def edit(self):
        if paths := sorted(path for path in OUT.glob("**/[!.]*.*") if ".oicr" not in path.parts):
            path = self.rng.choice(paths)
            status = path.stat()
            self._save(path, self.rng.randbytes(status.st_size or 1))
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    def add(self):
        names = ["d.jpg", "yolo/labels/d.txt", "label-studio/done.json", "coco/images/d.jpg", "crops/disc/d_1.jpg"]
        self._save(OUT / self.rng.choice(names), self.rng.randbytes(9))

    def take_work_away(self):
        for path in self.work:
            path.unlink()
        self.work = {}
        self.named = {}

    def check(self):
        for path, content in (self.named | self.work).items():
            assert path.read_bytes() == content, path

    def _save(self, path, content):
        put(path, content)
        self.work[path] = content
        if path.parts[1] in FORMATS:
            self.named |= {photo: photo.read_bytes() for photo in (OUT / path.parts[1]).rglob("*.jpg")}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 20))])
def test_no_sequence_of_commands_edits_and_kills_loses_an_edited_byte(seed, quick, monkeypatch):
    rng = random.Random(seed)
    person = Person(rng)
    for _ in range(20):
        for act in rng.choices([person.change_photos, person.edit, person.add, person.take_work_away], k=2):
            act()
        flags = [flag for flag in (*EVERYTHING, "--no-pictures", "--threshold=0") if rng.random() < 0.4]
        before = contents(OUT)

        with killed_after(rng.choice([rng.randrange(60), 10_000]), monkeypatch):
            code, _ = oicr(*quick, "photos", *flags)
            assert code == 0 or (person.work and contents(OUT) == before)
        person.check()

    # Nothing of ours has come to count as someone's, and nothing out of date is left.
    person.take_work_away()
    succeeds(*quick, "photos", *EVERYTHING)
    succeeds(*quick, "photos", *EVERYTHING, "--out=fresh")
    ours, fresh = ({name: file for name, file in contents(Path(out)).items() if file} for out in (OUT, "fresh"))
    del ours[".oicr/journal.jsonl"], fresh[".oicr/journal.jsonl"]  # its lines are in the order of their labelling
    assert ours == fresh
