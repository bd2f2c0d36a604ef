"""Seeded sequences of commands, cards, edits and kills, checked against a plain record of what must stay."""

import contextlib
import os
import random
import shutil
from pathlib import Path

import pytest
from PIL import Image

from oicr_jax.labelling.exports import FORMATS
from tests.helpers import oicr, succeeds
from tests.labelling.outputs import EVERYTHING, OUT, contents, images_by_file, new_photo, read_back, results

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))]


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
        patch.setattr(shutil, "move", mortal(shutil.move))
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
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        self.work[path] = content
        if path.parts[1] in FORMATS:
            self.named |= {photo: photo.read_bytes() for photo in (OUT / path.parts[1]).rglob("*.jpg")}


@pytest.mark.parametrize("seed", SEEDS)
def test_no_sequence_of_commands_edits_and_kills_loses_an_edited_byte(seed, quick, monkeypatch):
    rng = random.Random(seed)
    person = Person(rng)
    for _ in range(20):
        for act in rng.choices([person.change_photos, person.edit, person.add, person.take_work_away], k=2):
            act()
        flags = [flag for flag in (*EVERYTHING, "--no-pictures", "--threshold=0") if rng.random() < 0.4]
        flags += ["--replace"] if rng.random() < 0.7 else []
        before = contents(OUT)

        with killed_after(rng.choice([rng.randrange(90), 10_000]), monkeypatch):
            code, said = oicr(*quick, "photos", *flags)
            assert code == 0 or contents(OUT) == before
            assert code == 0 or person.work or "--replace" in said
        person.check()

    # Nothing of ours has come to count as someone's, and nothing out of date is left.
    person.take_work_away()
    shutil.rmtree("photos")
    new_photo("photos/a.jpg", 1000)
    succeeds(*quick, "photos", *EVERYTHING, "--replace")
    succeeds(*quick, "photos", *EVERYTHING, "--out=fresh")
    assert results() == results(Path("fresh"))


def picture_in(path):
    return Image.open(path).tobytes()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_sequence_of_cards_and_kills_loses_a_result_or_gives_a_name_away(seed, quick, monkeypatch):
    rng = random.Random(seed)
    shutil.rmtree("photos")
    seeds = iter(range(1000))
    cards = [Path(name) for name in ("cards/cam1", "cards/cam2", "cards/images", "sd")]
    meanings = {}  # the pixels that each name stands for
    formats = set()

    for _ in range(25):
        card = rng.choice(cards)
        if card.exists() and rng.random() < 0.3:
            shutil.rmtree(card)
        photo = card / f"IMG_{rng.randrange(3)}.JPG"
        if not photo.exists():
            new_photo(photo, next(seeds))

        arguments = rng.choice([[card], [photo], [photo, card], ["."]])
        flags = [flag for flag in (*EVERYTHING, "--no-pictures", "--threshold=0") if rng.random() < 0.15]
        before = contents(OUT)
        code = None
        with killed_after(rng.choice([rng.randrange(60), 10_000, 10_000]), monkeypatch):
            code, said = oicr(*quick, *arguments, *flags)
            assert code == 0 or ("--replace" in said and contents(OUT) == before)
        if code is None:
            succeeds(*quick, *arguments, *flags)
        elif code:
            continue

        images = images_by_file().values()
        assert {image["picture"] for image in images} >= {*meanings}
        for image in images:
            if image["picture"] not in meanings:
                meanings[image["picture"]] = picture_in(image["file"])
        assert len({*meanings.values()}) == len(meanings)

        formats |= {name for name in FORMATS if f"--format={name}" in flags}
        for name in formats:
            copies = {picture: OUT / name / FORMATS[name].image.format(picture[:-4]) for picture in meanings}
            assert {picture: picture_in(path) for picture, path in copies.items()} == meanings

    boxes = sum(len(image["detections"]) for image in images_by_file().values())
    for name in formats:
        assert sum(len(example.objects.labels) for example in read_back(OUT / name).examples) == boxes
