"""From an untagged folder to a dataset, in Chromium, with the installed program and the real default model.

.ci/check-package runs it. OICR_PROGRAM is the `oicr` to try, and OICR_ULTRALYTICS a folder with that package.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image, ImageDraw

from tests.review.helpers import drag, wait_until_saved

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif("OICR_PROGRAM" not in os.environ, reason=".ci/check-package runs it, on the installed wheel"),
]

CLASSES = ("ball", "box")
PHOTOS = 10
PATIENCE = 600_000  # in milliseconds, for a download, compiling and training


def shape_in(name):
    """The class and the corners, as fractions, of the one shape in a photo."""
    number = int(Path(name).stem)
    left = 0.1 + 0.05 * number
    top = 0.5 - 0.04 * number
    return CLASSES[number % 2], (left, top, left + 0.3, top + 0.4)


def write_shapes(folder):
    folder.mkdir()
    for number in range(PHOTOS):
        name, (x1, y1, x2, y2) = shape_in(f"{number}.jpg")
        image = Image.new("RGB", (400, 300), (200, 215, 190))
        draw = ImageDraw.Draw(image).ellipse if name == "ball" else ImageDraw.Draw(image).rectangle
        draw((400 * x1, 300 * y1, 400 * x2, 300 * y2), "red" if name == "ball" else "saddlebrown")
        image.save(folder / f"{number}.jpg")


@contextlib.contextmanager
def reviewing(folder, open_page):
    """The page of a review, which ends with a kill."""
    command = [
        os.environ["OICR_PROGRAM"],
        "review",
        "photos",
        "--classes",
        ", ".join(CLASSES),
        "--config.train.steps=150",
    ]
    # The tests' settings for JAX are not a user's.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "PYTHONPATH"))}
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = open_page(next(found[0] for line in server.stdout if (found := re.search(r"http://\S+", line))))
            yield page
            wait_until_saved(page)
        finally:
            server.kill()
    page.get_by_text("The review has stopped").wait_for()


def go_to(page, step):
    page.locator("nav").get_by_role("link", name=step).click()


def wait_for_guesses(page):
    page.locator("#activity:empty").wait_for(state="attached", timeout=PATIENCE)
    assert page.locator("#detector-trouble").is_hidden(), page.locator("#detector-trouble").inner_text()


def run_job(page, button, outcome):
    page.get_by_role("button", name=button, exact=True).click()
    failure = page.locator(".job .error:visible")
    page.get_by_role("heading", name=outcome).or_(failure).wait_for(timeout=PATIENCE)
    assert not failure.count(), page.locator(".log pre").text_content()


def use_round(page, number):
    """There are too few photos to measure it, so it is not put in use by itself."""
    page.get_by_role("button", name=f"Use round {number}").click()
    page.locator("#in-use", has_text=f"Round {number}").wait_for()


def redraw(page, position):
    """Replaces the detector's boxes in a photo with the true one, and gives the photo's name."""
    page.get_by_text(f"{position} of {PHOTOS}", exact=True).wait_for()
    page.locator(".sheet .box").first.wait_for()
    photo = page.locator(".file").inner_text()
    name, corners = shape_in(photo)

    while page.locator(".box").count():
        page.get_by_label("Delete this box").first.click()
    page.locator(".chip", has_text=name).click()
    drag(page, corners[:2], corners[2:])
    page.keyboard.press("Enter")
    return photo


def read_with_ultralytics(description):
    script = Path(__file__).with_name("ultralytics_labels.py")
    environment = os.environ | {"PYTHONPATH": os.environ["OICR_ULTRALYTICS"]}
    result = subprocess.run([sys.executable, script, description], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return json.loads(result.stdout.splitlines()[-1])


def test_from_an_untagged_folder_to_a_dataset_that_holds_the_corrections(tmp_path, open_page):
    write_shapes(tmp_path / "photos")
    originals = {path: path.read_bytes() for path in (tmp_path / "photos").iterdir()}

    with reviewing(tmp_path, open_page) as page:
        page.locator(".tile").first.wait_for()
        wait_for_guesses(page)

        # The page leaves 9.jpg unseen, and 8.jpg is judged for one class only.
        for name, count in zip(CLASSES, (9, 8), strict=True):
            page.locator(".class-row", has_text=name).click()
            page.locator("h1", has_text=name).wait_for()
            for photo in (f"{number}.jpg" for number in range(count)):
                answer = "Confirm" if shape_in(photo)[0] == name else "Reject"
                page.locator(".tile", has_text=photo).get_by_label(answer).click()

        go_to(page, "Learn")
        run_job(page, "Learn", "How round 1 did")
        assert re.search(r"from \d tagged photos.*too few photos", page.locator(".result").text_content())
        use_round(page, 1)
        wait_for_guesses(page)

        go_to(page, "Correct")
        corrected = [redraw(page, position) for position in range(1, 5)]

    with reviewing(tmp_path, open_page) as page:
        go_to(page, "Correct")
        page.get_by_text("4 photos checked so far").wait_for()
        go_to(page, "Learn")
        run_job(page, "Learn", "How round 2 did")
        assert "3 of them with your boxes" in page.locator(".result").inner_text()
        warnings = " ".join(page.locator(".warnings").all_inner_texts())
        assert "too few to learn from" in warnings
        assert "skipped" not in warnings and "left out" not in warnings
        use_round(page, 2)

        go_to(page, "Finish")
        run_job(page, "Export", "Exported")
        dataset, detector = (tmp_path / place for place in page.locator(".exported dd").all_inner_texts())

    splits = read_with_ultralytics(dataset / "data.yaml")
    labels = splits["train"] | splits["val"]
    assert splits["val"] and len(splits["train"]) + len(splits["val"]) == len(labels) == PHOTOS
    for photo in corrected:
        name, (x1, y1, x2, y2) = shape_in(photo)
        assert labels[photo] == [[name, pytest.approx([(x1 + x2) / 2, (y1 + y2) / 2, x2 - x1, y2 - y1], abs=0.003)]]
    for photo in (f"{number}.jpg" for number in range(8)):
        assert {name for name, _ in labels[photo]} == {shape_in(photo)[0]}

    use = [os.environ["OICR_PROGRAM"], "predict", "--ckpt", detector, "photos/9.jpg", "--out", "found"]
    subprocess.run(use, cwd=tmp_path, check=True)
    (unseen,) = json.loads((tmp_path / "found/detections.json").read_text())["images"]
    assert unseen["detections"][0]["label"] == shape_in("9.jpg")[0]
    assert {path: path.read_bytes() for path in (tmp_path / "photos").iterdir()} == originals
