"""How soon `oicr review` is usable, how soon the next photo shows, and how long Learn takes.

python -m benchmarks.review [--data VOC2007] [--photos 10000] [--training-photos 500]

It drives the page in Chromium, which must be on the PATH. Learn is timed only with --data, which needs boxes.
"""

import argparse
import contextlib
import csv
import dataclasses
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from playwright.sync_api import Page, sync_playwright

from oicr_jax.base import console
from oicr_jax.data import prepare
from oicr_jax.data.example import Example
from oicr_jax.data.readers import choose_split, open_data

_PHOTO_SIZE = (2048, 1536)  # a camera trap's
_DISTINCT_PHOTOS = 199  # the rest are links to these. The detector sees far fewer while the page is timed.
_TURNS = 30
_SECONDS_ON_A_PHOTO = 0.25
_CHECKED_PHOTOS = (40, 10)  # before each round
_CHROMIUM_FLAGS = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]

# From the key to the frame that shows the next photo with its boxes and its name.
_ACCEPT_AND_TIME = """async () => {
  const shown = () => [document.querySelector(".sheet img")?.src, document.querySelector(".file")?.textContent];
  const frame = () => new Promise(requestAnimationFrame);
  const before = shown();
  const start = performance.now();
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "Enter", bubbles: true }));
  while (!shown().every((value, i) => value && value !== before[i])) await frame();
  await frame();
  return (performance.now() - start) / 1000;
}"""
_TILES_ARE_SHOWN = """() => {
  const visible = [...document.querySelectorAll(".tile img")].filter((i) => i.getBoundingClientRect().y < innerHeight);
  return visible.length > 0 && visible.every((image) => image.naturalWidth);
}"""

Row = tuple[str, float, float]  # what was timed, its seconds, and the target


@contextlib.contextmanager
def reviewing(page: Page, *arguments: object, cache: Path | None = None) -> Iterator[str]:
    """Starts a review, opens its page, and gives the address of its requests."""
    command = [sys.executable, "-m", "oicr_jax", "review", "--no-browser", *map(str, arguments)]
    environment = os.environ | ({"OICR_CACHE": str(cache)} if cache else {})
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            link = next(found[0] for line in server.stdout or () if (found := re.search(r"http://\S+", line)))
            page.goto(link)
            yield f"{link}api"
        finally:
            server.terminate()


def state_when(page: Page, api: str, condition: Callable[[dict[str, Any]], object]) -> dict[str, Any]:
    while not condition(state := page.request.get(f"{api}/state").json()):
        if error := state["guesser"]["error"]:
            sys.exit(error)
        time.sleep(0.5)
    return state


def write_photos(folder: Path, count: int) -> None:
    rng = np.random.default_rng(0)
    grain = rng.integers(0, 24, (*_PHOTO_SIZE[::-1], 3), np.uint8)  # for a real photo's size on disk
    folder.mkdir()
    for number in range(count):
        path = folder / f"{number:05}.jpg"
        if number < _DISTINCT_PHOTOS:
            scene = cv2.resize(rng.integers(0, 230, (9, 12, 3), np.uint8), _PHOTO_SIZE)
            cv2.imwrite(str(path), scene + grain, [cv2.IMWRITE_JPEG_QUALITY, 85])
        else:
            path.hardlink_to(folder / f"{number % _DISTINCT_PHOTOS:05}.jpg")


def time_page(page: Page, scratch: Path, count: int) -> Iterator[Row]:
    """With empty caches, so the detector is computing features throughout."""
    write_photos(scratch / "photos", count)
    arguments = (scratch / "photos", "--classes", "raccoon, kangaroo", "--workdir", scratch / "large")

    start = time.perf_counter()
    with reviewing(page, *arguments, cache=scratch / "cache") as api:
        while not page.evaluate(_TILES_ARE_SHOWN):
            time.sleep(0.02)
        yield f"from the command to a screen of photos, among {count:,}", time.perf_counter() - start, 5

        state_when(page, api, lambda state: state["guesser"]["left"] < count)
        page.get_by_role("link", name="Correct").click()
        page.locator(".sheet").wait_for()
        for manner, pause in ((f"after {_SECONDS_ON_A_PHOTO} s on each", _SECONDS_ON_A_PHOTO), ("with no pause", 0)):
            seconds = []
            for _ in range(_TURNS):
                time.sleep(pause)
                seconds.append(page.evaluate(_ACCEPT_AND_TIME))
            yield f"the next photo, {manner}: median", statistics.median(seconds), 0.2
            yield f"the next photo, {manner}: slowest of {_TURNS}", max(seconds), 0.2


def time_learning(page: Page, scratch: Path, data: str, count: int) -> Iterator[Row]:
    """The data's own boxes stand in for a person's corrections."""
    reader = open_data(data)
    dataset = reader.read(choose_split(reader, "train", "train") or reader.splits()[0])
    examples = prepare.check_photos(dataclasses.replace(dataset, examples=dataset.examples[:count])).examples
    with (scratch / "tags.csv").open("w", newline="") as table:
        rows = [(Path(str(e.photo)).resolve(), ";".join(dataset.classes[tag] for tag in e.tags)) for e in examples]
        csv.writer(table).writerows([("file", "tags"), *rows])

    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(scratch / "compiled")  # empty, as it is for a first round
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    with reviewing(page, "--data", scratch / "tags.csv", "--workdir", scratch / "tagged") as api:
        state = state_when(page, api, lambda state: not state["guesser"]["left"])  # the features are now cached
        class_ids = {one["name"]: one["id"] for one in state["classes"]}
        by_name = {Path(str(example.photo)).name: example for example in examples}

        def check_photos(how_many: int) -> None:
            for photo_id in page.request.get(f"{api}/queue/open").json()[:how_many]:
                example = by_name[Path(page.request.get(f"{api}/photos/{photo_id}").json()["name"]).name]
                boxes = _boxes(example, [class_ids.get(name) for name in dataset.classes])
                edit = {"boxes": boxes, "accepted": True, "revision": 0, "classes": [*class_ids.values()]}
                page.request.put(f"{api}/photos/{photo_id}", data=edit, fail_on_status_code=True)

        page.get_by_role("link", name="Learn").click()
        for number, how_many in enumerate(_CHECKED_PHOTOS, start=1):
            check_photos(how_many)
            yield from _time_round(page, api, number, len(examples))


def _time_round(page: Page, api: str, number: int, photos: int) -> Iterator[Row]:
    def has_learnt(state: dict[str, Any]) -> bool:
        if state["job"] and state["job"]["error"]:
            sys.exit(state["job"]["error"])
        return len(state["rounds"]) == number

    def has_ended(state: dict[str, Any]) -> bool:
        return has_learnt(state) and state["job"]["state"] != "running"

    start = time.perf_counter()
    page.get_by_role("button", name="Learn").click()
    state_when(page, api, has_learnt)
    yield f"round {number} of Learn on {photos} cached photos", time.perf_counter() - start, 60

    measured = state_when(page, api, has_ended)["rounds"][-1]["measured"]
    yield "the same, with its measurement", time.perf_counter() - start, 60
    console.say(f"mAP on {measured['photos']} kept-out photos: {measured['before']:.3f}, then {measured['after']:.3f}")


def _boxes(example: Example, class_ids: list[int | None]) -> list[dict[str, Any]]:
    assert example.objects, "--data needs boxes"
    corners = np.clip(np.add(example.objects.boxes, (0, 0, 1, 1)) / ([example.width, example.height] * 2), 0, 1)
    return [
        {"class_id": class_ids[label], "x1": x1, "y1": y1, "x2": x2, "y2": y2, "score": None}
        for label, (x1, y1, x2, y2) in zip(example.objects.labels, corners.tolist(), strict=True)
        if class_ids[label]
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a dataset with boxes, for Learn")
    parser.add_argument("--photos", type=int, default=10_000, help="0 leaves the page untimed")
    parser.add_argument("--training-photos", type=int, default=500)
    flags = parser.parse_args()
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        sys.exit("Chromium is not on the PATH.")

    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_CHROMIUM_FLAGS)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        if flags.photos:
            rows += time_page(page, Path(scratch), flags.photos)
        if flags.data:
            rows += time_learning(page, Path(scratch), flags.data, flags.training_photos)

    cells = [[what, f"{seconds:.3f}", f"{target:g}", f"{seconds / target:.2f}"] for what, seconds, target in rows]
    console.table(["", "seconds", "target", "ratio"], cells)


if __name__ == "__main__":
    main()
