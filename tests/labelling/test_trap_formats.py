"""MegaDetector's results and Camtrap DP."""

import csv
import json
import shutil
from pathlib import Path

import frictionless
import pytest

from tests.data.layouts import write
from tests.helpers import succeeds
from tests.labelling.cards import table, take_photo, take_video
from tests.labelling.outputs import OUT, refused

FIRST_BOX = [0.0625, 0.41667, 0.25, 0.5]
COLUMNS = """observationID deploymentID mediaID eventID eventStart eventEnd observationLevel observationType
cameraSetupType scientificName count lifeStage sex behavior individualID individualPositionRadius
individualPositionAngle individualSpeed bboxX bboxY bboxWidth bboxHeight classificationMethod
classifiedBy classificationTimestamp classificationProbability observationTags observationComments"""


@pytest.fixture
def seasons(trap):
    for name, scene in {"a": "disc", "b": "empty", "c": "stranger", "d": "person", "e": "vehicle"}.items():
        take_photo(f"2024/cam 1/{name}.JPG", scene)
    take_video("2024/cam2/f.MP4", ["empty", "discs"])
    write(Path(), {"2024/cam2/g.JPG": "broken", "2024/cam2/h.AVI": "broken"})
    take_photo("2025/cam 1/a.JPG", "empty")
    return [*trap, "--format=megadetector", "--no-pictures"]


def test_megadetectors_results(seasons, tmp_path):
    assert f"is {tmp_path / '2024'}." in succeeds(*seasons, "2024")
    results = json.loads((OUT / "megadetector/results.json").read_text())
    assert results["info"]["format_version"] == "1.6"
    assert results["info"]["detector_metadata"]["typical_detection_threshold"] == 0.5
    assert results["detection_categories"] == {"1": "animal", "2": "person", "3": "vehicle"}
    assert results["classification_categories"] == {"1": "disc", "2": "unknown"}

    *photos, video, bad_photo, bad_video = results["images"]
    assert {image["file"]: image["detections"] for image in photos} == {
        "cam 1/a.JPG": [{"category": "1", "conf": 0.9, "bbox": FIRST_BOX, "classifications": [["1", 0.9]]}],
        "cam 1/b.JPG": [],
        "cam 1/c.JPG": [{"category": "1", "conf": 0.8, "bbox": FIRST_BOX, "classifications": [["2", 0.8]]}],
        "cam 1/d.JPG": [{"category": "2", "conf": 0.9, "bbox": FIRST_BOX}],
        "cam 1/e.JPG": [{"category": "3", "conf": 0.7, "bbox": FIRST_BOX}],
    }
    assert (video["frame_rate"], video["frames_processed"]) == (1, [0, 1])
    assert [detection["frame_number"] for detection in video["detections"]] == [1, 1]
    assert all("cannot be read" in bad["failure"] and bad["detections"] is None for bad in (bad_photo, bad_video))

    assert f"is {tmp_path}." in succeeds(*seasons, "2025")
    files = [image["file"] for image in json.loads((OUT / "megadetector/results.json").read_text())["images"]]
    assert sorted(files) == sorted(path.as_posix() for path in Path().glob("202?/*/*"))


def test_megadetectors_validator_agrees(seasons):
    reason = "it needs: pip install --no-deps megadetector jsonpickle humanfriendly"
    validation = pytest.importorskip("megadetector.postprocessing.validate_batch_results", reason=reason)
    succeeds(*seasons, "2024")
    options = validation.ValidateBatchResultsOptions()
    options.check_image_existence = True
    options.relative_path_base = "2024"
    found = validation.validate_batch_results(str(OUT / "megadetector/results.json"), options)["validation_results"]
    assert found["errors"] == found["warnings"] == []


def schema_of_observations():
    """The columns of Camtrap DP 1.0, with the rules for those that we fill."""
    time = {"type": "datetime", "format": "%Y-%m-%dT%H:%M:%S%z", "constraints": {"required": True}}
    fraction = {"type": "number", "constraints": {"minimum": 0, "maximum": 1}}
    kinds = ["animal", "human", "vehicle", "blank", "unknown", "unclassified"]
    rules = dict.fromkeys(["bboxX", "bboxY", "bboxWidth", "bboxHeight", "classificationProbability"], fraction) | {
        "eventStart": time,
        "eventEnd": time,
        "observationLevel": {"constraints": {"required": True, "enum": ["media", "event"]}},
        "observationType": {"constraints": {"required": True, "enum": kinds}},
        "count": {"type": "integer", "constraints": {"minimum": 1}},
        "classificationMethod": {"constraints": {"enum": ["human", "machine"]}},
    }
    keys = {"deploymentID": "deployments", "mediaID": "media"}
    return {
        "fields": [{"name": name, "type": "string"} | rules.get(name, {}) for name in COLUMNS.split()],
        "primaryKey": "observationID",
        "foreignKeys": [{"fields": key, "reference": {"resource": name, "fields": key}} for key, name in keys.items()],
    }


@pytest.fixture
def package(trap):
    """Its times differ from the photos' own, and a person has classified the event of photo e."""
    scenes = {"a": "disc", "b": "discs", "c": "empty", "d": "stranger", "e": "disc", "f": "person"}
    media = ["mediaID,deploymentID,timestamp,filePath"]
    for (name, scene), time in zip(scenes.items(), ["06:00", "06:10", "06:20", "08:00", "10:00", "12:00"], strict=True):
        take_photo(f"package/media/{name}.jpg", scene, "2000-01-01 00:00:00")
        media.append(f"{name},creek,2024-05-01T{time}:00+02:00,media/{name}.jpg")
    take_video("package/media/g.mp4", ["discs", "disc"])
    media += ["g,ridge,2024-05-01T06:00:00Z,media/g.mp4", "h,ridge,2024-05-01T07:00:00Z,https://example.org/h"]

    resources = [{"name": name, "path": f"{name}.csv"} for name in ("deployments", "media", "observations")]
    resources[2] |= {"schema": "schema.json", "bytes": 1}
    taxa = [{"scientificName": "Discus rotundatus", "vernacularNames": {"eng": "Disc"}}]
    files = {
        "datapackage.json": {"resources": resources, "taxonomic": taxa},
        "schema.json": schema_of_observations(),
        "deployments.csv": "deploymentID,latitude\ncreek,51\nridge,52",
        "media.csv": "\n".join(media),
        "observations.csv": "observationID,deploymentID,eventStart,eventEnd,observationLevel,observationType\n"
        "own,creek,2024-05-01T08:00:00Z,2024-05-01T08:00:05Z,event,blank",
    }
    write(Path("package"), files)
    return [*trap, "--format=camtrap-dp", "--format=csv", "--no-pictures"]


def observations(folder=OUT / "camtrap-dp"):
    with (folder / "observations.csv").open() as file:
        return [*csv.DictReader(file)]


def test_a_package_gets_the_models_observations(package):
    assert "1 of the media" in succeeds(*package, "package/datapackage.json")
    report = frictionless.validate(str(OUT / "camtrap-dp/datapackage.json"))
    assert report.valid, report.flatten(["message"])
    assert [*table("photos")[0].values()][:3] == ["package/media/a.jpg", "creek", "2024-05-01 06:00:00"]

    own, *ours = observations()
    assert own["observationID"] == "own" and {row["classificationMethod"] for row in ours} == {"machine"}
    assert [(row["mediaID"], row["observationType"], row["count"]) for row in ours] == [
        *[("a", "animal", "1"), ("b", "animal", "1"), ("b", "animal", "1"), ("c", "blank", ""), ("d", "unknown", "1")],
        *[("e", "animal", "1"), ("f", "human", "1"), ("g", "animal", "2")],
        *[("", "animal", "2"), ("", "unknown", "1"), ("", "human", "1"), ("", "animal", "2")],
    ]
    assert [float(ours[0][key]) for key in ("bboxX", "bboxY", "bboxWidth", "bboxHeight")] == FIRST_BOX
    assert [ours[8][key] for key in ("eventEnd", "scientificName")] == [
        "2024-05-01T06:10:00+02:00",
        "Discus rotundatus",
    ]

    shutil.copy(OUT / "camtrap-dp/observations.csv", "package")
    succeeds(*package, "package")
    assert observations() == observations(Path("package"))


def test_a_package_is_needed_whole_and_alone(package):
    assert "names none" in refused(*package, "photos")
    succeeds(*package, "package")
    assert "camtrap-dp is not brought up to date" in succeeds(*package[:4], "photos")

    media = Path("package/media.csv").read_text()
    Path("package/media.csv").write_text(media.replace("a,creek", "z,creek").replace("media/a", "media/z"))
    assert "of another package" in refused(*package, "package")
    Path("package/media.csv").write_text(media.replace("2024-05-01T06:10", "noon"))
    assert "media.csv, line 3" in refused(*package, "package")
