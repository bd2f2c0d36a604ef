import json
import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from oicr_jax import Detections, Detector, InputError, checkpoints, evaluate
from oicr_jax.base import saving
from oicr_jax.data import prepare
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.readers import open_data
from oicr_jax.evaluation import summary
from oicr_jax.evaluation.paper import paper_figures
from oicr_jax.evaluation.result_files import results_output
from oicr_jax.recipes.oicr.predictor import OicrPredictor
from tests.data.layouts import LAYOUTS, write
from tests.helpers import TINY, config_with, fails, succeeds


def figures(tmp_path, *arguments):
    succeeds("evaluate", *arguments, "--json", tmp_path / "figures.json", "--out", tmp_path)
    return json.loads((tmp_path / "figures.json").read_text())


def test_default_splits_self_ensemble_and_result_files(tiny_run, tmp_path):
    alone = figures(tmp_path, "--ckpt", tiny_run)
    written = {path: path.read_text() for path in tmp_path.rglob("comp4*")}
    assert alone["splits"] == {"mAP": "test", "CorLoc": "trainval"} and len(written) == 8
    assert figures(tmp_path, "--ckpt", tiny_run, "--ckpt", tiny_run / "checkpoints/0000006") == alone
    assert {path: path.read_text() for path in written} == written
    again = figures(tmp_path, "--detections", tmp_path / "results", "--data", "scenes:12", "--split", "test")
    assert again["AP"].items() <= alone["AP"].items() and again["mAP"] == alone["mAP"] > 0


def test_evaluation_resumes_from_its_cache(tiny_run, tmp_path, monkeypatch):
    first = figures(tmp_path, "--ckpt", tiny_run, "--split", "test")
    monkeypatch.setattr(OicrPredictor, "detect", lambda *_: pytest.fail("detected again"))
    assert figures(tmp_path, "--ckpt", tiny_run, "--split", "test") == first
    with pytest.raises(pytest.fail.Exception):
        figures(tmp_path, "--ckpt", tiny_run, "--split", "test", "--config.test.nms_threshold=0.4")


def test_a_split_with_no_annotations_gives_the_servers_archive(tiny_run, scenes, tmp_path):
    for path in scenes.glob("Annotations/test_*"):
        path.unlink()
    assert figures(tmp_path, "--ckpt", tiny_run, "--data", scenes.rename(tmp_path / "VOC2012"))["mAP"] is None
    with tarfile.open(tmp_path / "results/VOC2012_test.tgz") as archive:
        lines = archive.extractfile("results/VOC2012/Main/comp4_det_test_disc.txt").read().decode().splitlines()
    corners = np.array([line.split()[2:] for line in lines], float)
    assert (corners.min(), corners.max()) == (1, 96)


def test_coco_against_pycocotools_on_its_own_files(sample_examples, tmp_path):
    """The sample as COCO JSON, with crowds, gaps in the ids and an image with no annotation."""
    rng, examples, annotations, detections = np.random.default_rng(0), sample_examples.examples, [], []
    for i, example in enumerate(examples):
        shutil.copy(example.photo, tmp_path)
        truth = example.objects
        for (x1, y1, x2, y2), label in zip(truth.boxes.tolist() if i else [], truth.labels.tolist(), strict=False):
            box, number = [x1, y1, x2 - x1 + 1, y2 - y1 + 1], len(annotations) + 1
            annotations.append({"id": number, "image_id": 7 * i + 3, "category_id": 3 * label + 1, "bbox": box})
            annotations[-1] |= {"area": box[2] * box[3], "iscrowd": int(number % 4 == 0)}
        boxes = np.tile(truth.boxes, (3, 1)) + rng.uniform(-9, 9, (3 * len(truth.boxes), 4))
        detections.append(Detections(boxes, np.sort(rng.random(len(boxes)))[::-1], np.tile(truth.labels, 3), ()))
    images = [{"id": 7 * i + 3, "file_name": example.photo.name} for i, example in enumerate(examples)]
    categories = [{"id": 3 * c + 1, "name": name} for c, name in enumerate(sample_examples.classes)]
    path = tmp_path / "sample.json"
    path.write_text(json.dumps({"info": {}, "images": images, "annotations": annotations, "categories": categories}))

    dataset = prepare.check_photos(open_data(str(path)).read("all"))
    assert dataset.examples[0].tags == () and dataset.classes == sample_examples.classes
    ours = summary.as_json(summary.columns_of([summary.SplitResult(dataset, {"final": detections})]))
    truth = COCO(path)
    output, (results,) = results_output(tmp_path, [(dataset, detections)])
    saving.save([output])
    theirs = COCOeval(truth, truth.loadRes(str(results)), "bbox")
    theirs.evaluate(), theirs.accumulate(), theirs.summarize()
    assert [ours["mAP"], ours["mAP50"]] == pytest.approx(theirs.stats[:2]) and 0.1 < ours["mAP"] < 0.9


def test_the_papers_figures_go_only_with_its_config_and_data():
    def mean(names, images=4952, step=70_000):
        members = [checkpoints.Checkpoint(step, config_with(name), (), {}) for name in names]
        found = paper_figures(members, Dataset("VOC2007", "test", (), [Example("", Path())] * images))
        return round(100 * found["AP"]["mean"], 1) if found else None

    assert (mean(["voc07_vgg16"]), mean(["voc07_vgg_m", "voc07_vgg16"])) == (41.2, 42.0)
    assert mean(["voc07_fast_rcnn"], step=40_000) == 47.0
    assert mean(["voc07_vgg16"], images=400) is mean(["voc07_vgg16"], step=20) is mean(["voc07_pcl"]) is None


def test_names_stay_text_in_a_browser_and_in_paths(tiny_run, scenes, tmp_path):
    name = '../<img src=x onerror="document.title=1">[red]'
    for path in scenes.glob("Annotations/*"):
        path.write_text(path.read_text().replace("disc", name.replace("<", "&lt;")))
    run = tmp_path / "run"
    succeeds("train", *TINY, "--data", scenes, "--workdir", run)
    assert name in succeeds("evaluate", "--ckpt", run, "--report", tmp_path / "report")
    assert len(list(run.glob("results/scenes/Main/*.txt"))) == 8
    assert "differ from those of" in fails("evaluate", "--ckpt", run, "--ckpt", tiny_run)

    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report/index.html").as_uri())
        assert name in page.locator("#by-class tbody th").all_inner_texts()
        assert (page.title(), page.locator("img, script").count()) == ("run", 0)
        assert page.locator(".by-head >> nth=0 >> thead th").all_inner_texts()[1:3] == ["MIDN", "refinement 1"]
        assert page.locator(".journey >> nth=0 >> figure").count() == 4
        assert page.locator("section image >> nth=0").bounding_box()["width"] > 100
        assert page.locator("polyline").count() == 2 and page.locator("#outcomes tbody tr").count() == 5
        assert [url for url in requests if not url.startswith("data:")] == [page.url]


def test_a_runs_way_of_reading_serves_its_own_data_only(scenes, tmp_path):
    own, other, run = scenes / "own.csv", scenes / "other.csv", tmp_path / "run"
    own.write_text("file,seen,site\ntest_000000,cross/disc,north\ntest_000001,square/triangle,south\n")
    other.write_text("file,tags\ntest_000002,cross;disc\n")
    succeeds("train", *TINY, "--data", own, "--tag-column=seen", "--tag-separator=/", "--workdir", run)
    assert "that were trained on" in succeeds("evaluate", "--ckpt", run)
    assert "trained on" not in succeeds("evaluate", "--ckpt", run, "--data", other)


def test_result_files_against_boxes_that_are_fractions(tmp_path):
    write(tmp_path / "set", LAYOUTS["labelimg"])
    write(tmp_path / "found", {"dog.txt": "a.jpg 0.9 9 5 40 20", "cat.txt": "b.jpg 0.9 1 1 9 9"})
    found = figures(tmp_path, "--detections", tmp_path / "found", "--data", tmp_path / "set", "--split=all")
    assert found["AP"] == {"cat": 0, "dog": 1, "sofa": 0}


def test_from_python(tiny_run, tmp_path):
    command = figures(tmp_path, "--ckpt", tiny_run, "--split=test")
    detector = Detector.load(tiny_run)

    assert evaluate([tiny_run], split="test", out=tmp_path) == evaluate(detector, split="test") == command
    assert evaluate(data="scenes:12", detections=tmp_path)["mAP"] == command["mAP"]
    strict = evaluate(str(tiny_run), split="test", out=tmp_path, settings={"test.score_threshold": 0.999})
    assert strict["kept"]["threshold"]["recall"] == 0 and strict["count_error"] > 0

    with pytest.raises(InputError, match="pass its path"):
        evaluate(detector, fast=True)
    with pytest.raises(InputError, match="either"):
        evaluate()


@pytest.mark.slow
def test_the_names_alone_are_measured_with_no_run(scenes, tmp_path):
    names = ["--classes=disc, square", "--weights=none"]
    assert "mAP" in succeeds("evaluate", *names, "--data", scenes, "--split=test", "--out", tmp_path)

    (file,) = tmp_path.rglob("comp4_det_test_disc.txt")
    scores = [float(line.split()[1]) for line in file.read_text().splitlines() if line.startswith("test_000000 ")]
    found = Detector.from_names("disc, square", weights="none")(scenes / "JPEGImages/test_000000.png", threshold=0)
    assert max(scores) == pytest.approx(found.best_scores()[0], abs=1e-3)

    assert "Add --data" in fails("evaluate", *names)
    assert "use --classes" in fails("evaluate", "--ckpt=run", "--describe=words.txt")
