"""Two clients do things at random, beside a plain record of what each was told is saved.

The record knows a photo by the picture that the client was shown, and never by its number or its name.
"""

import collections
import contextlib
import copy
import io
import shutil
import sqlite3
import uuid

import numpy as np
import pytest
from PIL import Image

from tests.helpers import blotches
from tests.review.helpers import CAT, DOG, acceptance, box, change, rename_at_random, serving, write_photos

PHOTOS = 3  # so few that the clients often meet
STEPS = 120


def picture_in(content):
    """Which of the generated pictures a file shows."""
    pixels = np.asarray(Image.open(io.BytesIO(content)), int)
    return min(range(1, PHOTOS + 1), key=lambda number: np.abs(pixels - blotches(number, 120, 160)).mean())


def facts_of(answers):
    """Each tag and each box by itself."""
    tags = {("tag", int(class_id)): present for class_id, present in answers.get("verdicts", {}).items()}
    corners = ("class_id", "x1", "y1", "x2", "y2")
    boxes = {("box", one["id"]): tuple(one[key] for key in corners) for one in answers.get("boxes") or ()}
    return {key: value for key, value in (tags | boxes).items() if value is not None}


def facts_in_store(workdir, photos):
    """By picture, read from the tables themselves."""
    facts = collections.defaultdict(dict)
    accepted = set()
    with contextlib.closing(sqlite3.connect(workdir / "review.sqlite")) as sql:
        for photo_id, path, is_accepted in sql.execute("SELECT id, path, accepted FROM photos WHERE NOT missing"):
            picture = picture_in((photos / path.decode()).read_bytes())
            for class_id, present in sql.execute("SELECT class, present FROM verdicts WHERE photo = ?", [photo_id]):
                facts[picture]["tag", class_id] = bool(present)
            for id_, *rest in sql.execute("SELECT id, class, x1, y1, x2, y2 FROM boxes WHERE photo = ?", [photo_id]):
                facts[picture]["box", id_] = tuple(rest)
            accepted |= {picture} if is_accepted else set()
    return facts, accepted


class Tab:
    def __init__(self, client):
        self.seen = {}  # by picture, as it was last shown
        self.steps = {"undo": [], "redo": []}
        for photo_id in client("GET", "queue/open"):
            self.seen[picture_in(client("GET", f"photos/{photo_id}/tile.jpg"))] = client.photo(photo_id)


class Model:
    def __init__(self, photos, rng, stack):
        self.photos = photos
        self.rng = rng
        self.stack = stack
        self.client = stack.enter_context(serving(photos)).guessed()
        self.tabs = [Tab(self.client), Tab(self.client)]
        self.facts = collections.defaultdict(dict)
        self.accepted = set()
        self.with_boxes = set()
        self.delayed = []
        self.counts = collections.Counter()

    def choose(self, options):
        return options[self.rng.integers(len(options))]

    def restart(self):
        self.stack.close()
        rename_at_random(self.photos, self.rng)
        self.client = self.stack.enter_context(serving(self.photos)).guessed()
        self.counts["restarts"] += 1

    def step(self):
        tab = self.choose(self.tabs)
        picture = self.choose([*tab.seen])
        seen = tab.seen[picture]
        action = self.choose(["tag", "tag", "boxes", "boxes", "boxes", "accept", "undo", "undo", "redo", "other"])

        if action == "other":
            self.interfere(tab, picture)
        elif tab.steps.get(action):
            self.send(tab, *tab.steps[action].pop(), inverse_to="redo" if action == "undo" else "undo")
        elif action not in tab.steps:
            edit = self.edit(action, seen)
            before, after = facts_of(edit["before"]), facts_of(edit["after"])
            meant = {key: (before.get(key), after.get(key)) for key in before | after}
            meant = {key: pair for key, pair in meant.items() if pair[0] != pair[1] or key[0] == "tag"}
            tab.steps["redo"] = []
            self.send(tab, picture, edit, meant, inverse_to="undo")

    def interfere(self, tab, picture):
        trouble = self.choose(["look", "rename", "delayed", "restart"])
        if trouble == "look":
            tab.seen[picture] = self.client.photo(tab.seen[picture]["id"])
        elif trouble == "rename":
            rename_at_random(self.photos, self.rng)
        elif trouble == "restart":
            self.restart()
        elif self.delayed:
            self.client.send(**self.choose(self.delayed))

    def edit(self, action, seen):
        if action == "tag":
            return change(seen, verdicts={self.choose([CAT, DOG]): self.choose([True, False])})
        if action == "accept":
            return acceptance(seen, seen["boxes"])

        boxes = copy.deepcopy(seen["boxes"])
        x, y = self.rng.uniform(0, 0.5, 2).tolist()
        drawn = box(self.choose([CAT, DOG]), (x, y, x + 0.3, y + 0.3))
        if boxes and self.rng.random() < 0.6:
            old = boxes.pop(self.rng.integers(len(boxes)))
            boxes += self.choose([[], [drawn | {"id": old["id"]}]])
        else:
            boxes.append(drawn)
        return change(seen, boxes=boxes, accepted=False)

    def deliver(self, edit):
        """A reply may be lost, and the review may be started again before the request is repeated."""
        request = {"edit": uuid.uuid4().hex, "changes": [edit]}
        if self.rng.random() < 0.2:
            self.client.send(**request)
            self.counts["lost replies"] += 1
            if self.rng.random() < 0.15:
                self.restart()
        self.delayed.append(request)
        return self.client.send(**request)

    def send(self, tab, picture, edit, meant, inverse_to):
        """`meant` has, for each fact that the client means to change, the value that it expects and the new one."""
        facts = self.facts[picture]
        has_boxes = edit["after"].get("boxes") is not None
        suggested = {}
        if has_boxes and picture not in self.with_boxes:
            suggested = facts_of({"boxes": edit["before"]["boxes"]})
        is_up_to_date = facts_of(tab.seen[picture]).items() == (facts | suggested).items()

        outcome = self.deliver(edit)
        (now,) = outcome["photos"]
        tab.seen[picture] |= {key: value for key, value in now.items() if value is not None}
        if outcome["refused"]:
            # Accepting, and undoing that, speak for all of a photo's boxes. Any other edit is about its own facts.
            known = facts | suggested
            is_overtaken = any(known.get(key) not in pair for key, pair in meant.items())
            is_whole = has_boxes and (edit["after"]["accepted"] or edit["after"].get("verdicts"))
            others = {key: value for key, value in known.items() if key[0] == "box" and key not in meant}
            sent = {
                key: value for key, value in facts_of(edit["after"]).items() if key[0] == "box" and key not in meant
            }
            assert is_overtaken or (is_whole and others != sent), "it was refused with no cause"
            self.counts["refused"] += 1
            return

        facts |= suggested
        inverse = {}
        for key, (expected, wanted) in meant.items():
            assert facts.get(key) in (expected, wanted), "it overwrote an answer that its client had not seen"
            inverse[key] = (wanted, facts.pop(key, None))
            facts |= {} if wanted is None else {key: wanted}

        if has_boxes:
            self.with_boxes.add(picture)
            self.accepted.discard(picture)
        if edit["after"].get("accepted"):
            self.accepted.add(picture)
            boxes = {key: value for key, value in facts.items() if key[0] == "box"}
            assert boxes == facts_of({"boxes": edit["after"]["boxes"]}), (
                "it accepted boxes that its client had not seen"
            )

        inverse = {key: pair for key, pair in inverse.items() if pair[0] != pair[1] or key[0] == "tag"}
        tab.steps[inverse_to].append((picture, outcome["undo"][0], inverse))
        self.counts["saved" if is_up_to_date else "merged"] += 1


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))])
def test_every_answer_that_was_called_saved_is_in_the_store_on_its_own_photo(tmp_path, scripted, seed):
    photos = write_photos(tmp_path / "photos", PHOTOS)
    for number in range(1, PHOTOS + 1):  # by such names the detector suggests a box in each
        shutil.move(photos / f"{number}.jpg", photos / f"{number + 5}.jpg")

    with contextlib.ExitStack() as stack:
        model = Model(photos, np.random.default_rng(seed), stack)
        for _ in range(STEPS):
            model.step()
        model.restart()

    facts, accepted = facts_in_store(tmp_path / "review", photos)
    assert facts == {picture: own for picture, own in model.facts.items() if own}
    assert accepted == model.accepted
    assert min(model.counts[kind] for kind in ("saved", "merged", "refused", "lost replies", "restarts")) > 0
