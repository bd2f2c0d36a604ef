"""From cards to photos.csv, events.csv, the summary and the report."""

import datetime
import json
import os
import random
import re
import shutil
import zipfile
from pathlib import Path

import pytest
from pycocotools.coco import COCO

from tests.helpers import ROOT, fails, succeeds
from tests.labelling.cards import SCENES, slow_survey, table, take_photo, take_video, written_survey
from tests.labelling.outputs import EVERYTHING, OUT, images_by_file, read_back

TABLES = ["--format=csv", "--no-pictures"]


def fill_cards(folder, prefix, rng):
    """Gives each file's camera and time. The names are the same at every camera, and not in the order of time."""
    taken = {}
    clocks = {"north/cam1": "2024-05-01 23:00", "south/cam1": "2024-05-01 23:00", "never set": "2000-01-01", "dead": ""}
    for camera, start in clocks.items():
        now = start and datetime.datetime.fromisoformat(start)
        for number in rng.sample(range(100), 14):
            file = f"{folder}/{camera}/DCIM/10{number % 2}RECNX/IMG_{number % 50}"
            if rng.random() < 0.15:
                take_video(file := f"{file}.MP4", rng.choices([*SCENES], k=3), now)
            else:
                take_photo(file := f"{file}.JPG", rng.choice([*SCENES]), now or rng.choice(["0000:00:00 00:00:00", ""]))
            taken[file] = (prefix + camera, str(now))
            now = now and now + datetime.timedelta(seconds=rng.choice([0, 1, 1, 600, 1799, 1800, 9000]))

    for name in ("broken.JPG", "broken.AVI"):
        Path(file := f"{folder}/dead/DCIM/{name}").write_text(file)
        taken[file] = (f"{prefix}dead", "")
    return taken


@pytest.mark.parametrize("seed", range(2))
def test_two_seasons_agree_with_a_slow_loop(seed, trap):
    rng = random.Random(seed)
    taken = fill_cards("2024", "", rng)
    said = succeeds(*trap, "2024", *TABLES)
    photos, events = slow_survey(taken, 30)
    assert written_survey() == (photos, events)

    assert f"{sum(row[3] == 'empty' for row in photos)} empty" in said
    assert f"{sum(not time for _, time in taken.values())} files have no time" in said
    assert "never set: the first photo is of 1 January" in said
    doubts = [row[3] for row in events if row[3] == "unknown" or float(row[6]) < 0.75]
    assert f"{len(doubts)} of {len(events)} events need a look" in said
    assert re.search(rf"disc +{sum(row[3] == 'disc' for row in events)} +{doubts.count('disc')}\b", said)

    succeeds(*trap, "2024", "--event-gap=5", "--no-pictures")
    assert written_survey() == slow_survey(taken, 5) != (photos, events)

    shutil.rmtree("2024")
    taken |= fill_cards("2025", "2025/", rng)
    succeeds(*trap, "2025", "--no-pictures")
    assert written_survey() == slow_survey(taken, 5)
    assert "--event-gap -1" in fails(*trap, "2025", "--event-gap=-1")


def test_a_burst_is_one_event_and_a_card_is_named_by_its_folder(trap):
    for second, scene in enumerate(["discs", "disc", "empty"]):
        take_photo(f"creek/DCIM/100RECNX/{second}.JPG", scene, f"2024-05-01 06:00:0{second}")
    succeeds(*trap, "creek/DCIM/100RECNX", *TABLES)
    assert (OUT / "csv/events.csv").read_text("utf-8-sig").splitlines() == [
        "camera,start,end,class,count,photos,score,best_file",
        "creek,2024-05-01 06:00:00,2024-05-01 06:00:01,disc,2,2,0.9,creek/DCIM/100RECNX/1.JPG",
    ]
    assert [*table("photos")[0]] == ["file", "camera", "time", "verdict", "class", "score", "count"]


def written_stations():
    rng = random.Random(0)
    for number in range(60):
        time = datetime.datetime(2009, 4, 1) + datetime.timedelta(minutes=10 * rng.randrange(40))
        name = f"S__{time:%Y-%m-%d__%H-%M-%S}({number}).JPG"
        take_photo(f"stations/Station{rng.choice('AB')}/{rng.choice(['PBE', 'VTA'])}/{name}", "empty", time)
    return Path("stations")


def camtrapr_samples():
    return Path(
        os.environ.get("CAMTRAPR_SAMPLES") or pytest.skip("CAMTRAPR_SAMPLES names no sample_images_species_dir")
    )


@pytest.mark.parametrize("stations", [written_stations, camtrapr_samples])
def test_events_start_at_camtraprs_independent_records(stations, quick):
    """`recordTable` with deltaTimeComparedTo = "lastRecord". It takes the species from folders, as the tags do."""
    folder = stations()
    records = {
        (*path.parts[-3:-1], datetime.datetime.strptime(path.name.partition("__")[2][:20], "%Y-%m-%d__%H-%M-%S"))
        for path in folder.rglob("*.JPG")
    }
    for minutes in (1, 30, 60):
        independent = [
            (station, species, str(time))
            for station, species, time in records
            if all(
                time - t >= datetime.timedelta(minutes=minutes)
                for *own, t in records
                if own == [station, species] and t < time
            )
        ]
        succeeds(*quick, *folder.glob("Station*/*/*.JPG"), "--tags", folder, f"--event-gap={minutes}", *TABLES)
        ours = [(row["camera"].partition("/")[0], row["class"], row["start"]) for row in table("events")]
        assert sorted(ours) == sorted(independent)


def test_a_persons_answers_win_and_are_marked(trap):
    for hour, scene in enumerate(["disc", "stranger", "discs", "person", "weak cross"]):
        take_photo(f"cam/{hour}.jpg", scene, f"2024-05-01 0{hour}:00:00")
    Path("tags.csv").write_text("file,tags\ncam/0.jpg,\ncam/1.jpg,Red Fox\ncam/2.jpg,disc\ncam/3.jpg,human\n")
    succeeds(*trap, "cam", "--tags=tags.csv", *TABLES)
    assert [(row["verdict"], row["class"], row["count"], row["labelled_by"]) for row in table("photos")] == [
        ("empty", "", "0", "person"),
        ("object", "Red Fox", "1", "person"),
        ("object", "disc", "2", "person"),
        ("person", "human", "1", "person"),
        ("object", "cross", "1", "model"),
    ]
    marks = [(row["class"], row["labelled_by"]) for row in table("events")]
    assert marks == [("Red Fox", "person"), ("disc", "person"), ("human", "person"), ("cross", "model")]
    assert [row["labelled_by"] for row in table("counts")] == ["tags"] * 4 + ["model"]
    assert [row["labelled_by"] for row in table("boxes")] == ["tags", "tags", "model"]

    Path("boxes.csv").write_text(
        "file,class,xmin,ymin,xmax,ymax\ncam/4.jpg,square,1,1,9,9\ncam/4.jpg,square,9,9,20,20\n"
    )
    succeeds(*trap, "cam", "--tags=tags.csv", "--boxes=boxes.csv", *TABLES)
    for name in ("photos", "events"):
        assert table(name)[-1].items() >= {"class": "square", "count": "2", "labelled_by": "person"}.items()


def test_an_unknown_object_is_in_every_output_and_in_no_datasets_boxes(trap):
    take_photo("cam/a.jpg", "stranger")
    take_photo("cam/b.jpg", "disc")
    succeeds(*trap, "cam", "--threshold=0.85")
    assert "unknown" not in images_by_file()["cam/a.jpg"]

    succeeds(*trap, "cam", *EVERYTHING)
    (unknown,) = images_by_file()["cam/a.jpg"]["unknown"]
    assert unknown == {"label": "unknown", "nearest": "triangle", "score": 0.8, "box": [8, 40, 39, 87]}
    assert [(row["class"], row["nearest"]) for row in table("boxes")] == [("unknown", "triangle"), ("disc", "")]
    assert [row["unknown"] for row in table("counts")] == ["1", "0"]

    assert [image.get("unknown_objects") for image in COCO(OUT / "coco/annotations.json").imgs.values()] == [1, None]
    assert "<unknown_objects>1<" in (OUT / "voc/Annotations/a.xml").read_text()
    assert (OUT / "yolo/unknown-photos.txt").read_text() == "./images/a.jpg\n"
    assert json.loads((OUT / "label-studio/tasks.json").read_text())[0]["data"]["unknown_objects"] == 1
    for name in ("coco", "voc", "yolo", "label-studio"):
        assert sorted(len(example.objects.labels) for example in read_back(OUT / name).examples) == [0, 1]


def test_the_report_is_small_and_its_names_are_text(trap, monkeypatch):
    monkeypatch.setattr("oicr_jax.labelling.report._MOST_CAMERAS", 5)
    sizes = []
    for cameras in (range(15), range(15, 60)):
        for number in cameras:
            take_photo(f"cards/<img src=x> {number}/a.jpg", "stranger", "2024-05-01 22:10:00")
        succeeds(*trap, "cards", "--no-pictures")
        sizes.append(len(page := (OUT / "report.html").read_text()))
    assert sizes[1] < 1.02 * sizes[0]
    assert "<img src=x>" not in page and "&lt;img src=x&gt; 0" in page
    assert page.count("data:image/jpeg") == 12 and "<title>22:00: 60</title>" in page

    (OUT / "report.html").write_text("mine")
    assert "not brought up to date" in succeeds(*trap, "cards", "--no-pictures")
    assert (OUT / "report.html").read_text() == "mine"


def test_a_folder_of_version_2_gets_its_cameras_and_times(trap):
    """What db40123 wrote for two cameras and a broken photo, with --format csv --no-pictures."""
    with zipfile.ZipFile(ROOT / "tests/released/v2-found.zip") as archive:
        archive.extractall()
    before = images_by_file()
    take_photo("cards/cam3/IMG.JPG", "disc", "2024-05-03 08:00:00")
    succeeds(*trap, "cards/cam3")

    assert images_by_file().items() > before.items()
    assert written_survey() == slow_survey(
        {
            "cards/cam1/DCIM/100RECNX/IMG.JPG": ("cam1", "2024-05-01 06:00:00"),
            "cards/cam2/DCIM/100RECNX/IMG.JPG": ("cam2", "2024-05-02 07:00:00"),
            "cards/cam2/DCIM/100RECNX/BAD.JPG": ("cam2", ""),
            "cards/cam3/IMG.JPG": ("cam3", "2024-05-03 08:00:00"),
        },
        gap=30,
    )
