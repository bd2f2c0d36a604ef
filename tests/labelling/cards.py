"""Cameras' cards whose photos say what a stand-in detector is to find in them, and a survey by a slow loop."""

import csv
import datetime
import json
from pathlib import Path

import av
import numpy as np
from PIL import ExifTags, Image

from oicr_jax import Detections
from oicr_jax.inference.detections import FLAGGED, FLAGS, UNKNOWN
from tests.labelling.outputs import OUT, QuickStream

SIZE = (96, 128)
# What each grey of a photo's top rows stands for: an answer, a name and a score for each object.
SCENES = {
    "empty": [],
    "disc": [("class", "disc", 0.9)],
    "discs": [("class", "disc", 0.8), ("class", "disc", 0.7), ("class", "cross", 0.2)],
    "weak cross": [("class", "cross", 0.6)],
    "disc and square": [("class", "square", 0.95), ("class", "disc", 0.85)],
    "stranger": [(UNKNOWN, "triangle", 0.8)],
    "person": [(FLAGGED, "person", 0.9)],
    "vehicle": [(FLAGGED, "vehicle", 0.7)],
    "cross and faint person": [("class", "cross", 0.55), (FLAGGED, "person", 0.2)],
}
BOXES = [[8, 40, 39, 87], [48, 40, 79, 87], [88, 40, 119, 87]]  # of a scene's objects, in their order
_GREY_STEP = 25


class SceneStream(QuickStream):
    def _detect(self, pixels):
        scene = [*SCENES.values()][round(pixels[:8].mean() / _GREY_STEP)]

        def part(answer, classes, **more):
            own = [(BOXES[i], score, classes.index(name)) for i, (a, name, score) in enumerate(scene) if a == answer]
            boxes, scores, labels = zip(*own, strict=True) if own else [(), (), ()]
            return Detections(np.float32(boxes).reshape(-1, 4), np.float32(scores), np.int32(labels), classes, **more)

        others = {UNKNOWN: part(UNKNOWN, self.classes), FLAGGED: part(FLAGGED, FLAGS)}
        return part("class", self.classes, others=others)


def pixels_of(scene, seed):
    pixels = np.random.default_rng([*seed.encode()]).integers(0, 256, (*SIZE, 1), np.uint8).repeat(3, axis=2)
    pixels[:16] = _GREY_STEP * [*SCENES].index(scene)
    return pixels


def take_photo(path, scene, time=""):
    exif = Image.Exif()
    if time:
        exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: str(time).replace("-", ":")}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels_of(scene, str(path))).save(path, exif=exif, quality=95)


def take_video(path, scenes, time=""):
    """A second for each scene."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w") as container:
        container.metadata.update({"creation_time": f"{time}Z"} if time else {})
        stream = container.add_stream("libx264", 1, height=SIZE[0], width=SIZE[1])
        for scene in scenes:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels_of(scene, str(path)))))
        container.mux(stream.encode())


def table(name, out=OUT):
    with (out / f"csv/{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return [*csv.DictReader(file)]


def slow_survey(taken, gap, out=OUT):
    """The rows of photos.csv and events.csv, sorted, from detections.json and each file's camera and time."""
    frames = {file: [] for file in taken}
    for image in json.loads((out / "detections.json").read_text())["images"]:
        objects = [("object", d["label"], d["label"], d["score"]) for d in image["detections"]]
        objects += [("unknown", "unknown", d["nearest"], d["score"]) for d in image.get("unknown", ())]
        objects += [(d["label"], d["label"], d["label"], d["score"]) for d in image.get("flagged", ())]
        frames[image["file"]].append(objects)

    def most(files, label):
        return max(sum(o[1] == label for o in frame) for file in files for frame in frames[file])

    photos = set()
    seen = {file: [o for frame in frames[file] for o in frame] for file in taken}
    for file, (camera, time) in taken.items():
        row = ("empty", "", "", "0") if frames[file] else ("failed", "", "", "")
        for verdict in ("vehicle", "person", "unknown", "object"):
            if own := [o for o in seen[file] if o[0] == verdict]:
                _, label, name, score = max(own, key=lambda o: o[3])
                row = (verdict, name, str(score), str(most([file], label)))
        photos.add((file, camera, time, *row))

    def are_close(a, b):
        if a == b or taken[a][0] != taken[b][0] or not taken[a][1] or not taken[b][1]:
            return False
        first, second = (datetime.datetime.fromisoformat(taken[file][1]) for file in (a, b))
        return abs(first - second) < datetime.timedelta(minutes=gap)

    groups = []
    for file in filter(seen.get, taken):
        near = [group for group in groups if any(are_close(file, other) for other in group)]
        groups = [group for group in groups if group not in near] + [{file}.union(*near)]

    events = []
    for group in groups:
        times = sorted(taken[file][1] for file in group)
        for label in {o[1] for file in group for o in seen[file]}:
            files = [file for file in group if any(o[1] == label for o in seen[file])]
            score = max(o[3] for file in files for o in seen[file] if o[1] == label)
            figures = map(str, (most(files, label), len(files), score))
            events.append((taken[files[0]][0], times[0], times[-1], label, *figures))
    return sorted(photos), sorted(events)


def written_survey(out=OUT):
    photos = sorted(tuple(row.values()) for row in table("photos", out))
    return photos, sorted(tuple(row.values())[:-1] for row in table("events", out))
