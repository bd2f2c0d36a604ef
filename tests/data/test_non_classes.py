"""Names that are no object never become classes, and real classes are never dropped."""

import json

import pytest

from oicr_jax import InputError
from oicr_jax.data.readers import open_data, vocabulary
from oicr_jax.evaluation.evaluate import evaluate
from tests.data import layouts
from tests.data.layouts import read_tags, write
from tests.helpers import fails, succeeds

PHOTOS = dict.fromkeys(["a.jpg", "b.jpg", "c.jpg"])
EXPECTED = {"a": ["deer"], "b": ["fox"], "c": []}


def camera_traps(word, **fields):
    return {
        "images": [{"id": name, "file_name": name, "width": 80, "height": 40} for name in PHOTOS],
        "categories": [{"id": i, "name": name} for i, name in enumerate([word, "deer", "fox"])],
        "annotations": [
            {"image_id": "a.jpg", "category_id": 1},
            {"image_id": "b.jpg", "category_id": 2},
            {"image_id": "c.jpg", "category_id": 0, **fields},
        ],
    }


PLACES = {
    "a folder": lambda word: {"deer/a.jpg": None, "fox/b.jpg": None, f"{word}/c.jpg": None},
    "a folder in a site's": lambda word: dict.fromkeys(["SiteA/deer/a.jpg", "SiteB/fox/b.jpg", f"SiteB/{word}/c.jpg"]),
    "a numbered class": lambda word: (
        PHOTOS
        | {"x.csv": "file,class_id\na.jpg,1\nb.jpg,2\nc.jpg,0", "classes.csv": f"id,name\n0,{word}\n1,deer\n2,fox"}
    ),
    "a category": lambda word: PHOTOS | {"traps.json": camera_traps(word)},
    "a cell": lambda word: PHOTOS | {"tags.csv": f"file,tags\na.jpg,deer\nb.jpg,fox\nc.jpg,{word}"},
    "a column": lambda word: PHOTOS | {"tags.csv": f"file,deer,fox,{word}\na.jpg,1,0,0\nb.jpg,0,1,0\nc.jpg,0,0,1"},
    "a keyword": lambda word: (
        PHOTOS | {f"{n}.xmp": layouts.xmp([t]) for n, t in zip("abc", ["deer", "fox", word], strict=True)}
    ),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("word", ["Empty", "0_background", "no animal", "vacío", "none"])
def test_a_word_for_nothing_is_no_tag_unless_it_is_kept(place, word, tmp_path):
    write(tmp_path, PLACES[place](word))
    assert read_tags(tmp_path) == EXPECTED
    assert read_tags(tmp_path, keep_classes=word.upper()) == EXPECTED | {"c": [word]}


@pytest.mark.parametrize("place", PLACES)
def test_any_word_can_be_made_no_tag(place, tmp_path):
    write(tmp_path, PLACES[place]("grass"))
    assert read_tags(tmp_path)["c"] == ["grass"]
    assert read_tags(tmp_path, no_tag="Grass, rain") == EXPECTED


def test_which_names_mean_nothing():
    nothing = "blank|BLANKS|__background__|isEmpty|empty_images|False trigger|NoAnimals|no-defect|leer|空白|пусто"
    classes = "empty bottle|blanket|nose|notebook|no entry|Bos|tom|空|normal|ghost crab|picture frame|3|non-stop"
    assert all(map(vocabulary.means_nothing, nothing.split("|")))
    assert not any(map(vocabulary.means_nothing, classes.split("|")))


@pytest.mark.parametrize(
    ("bbox", "tags"), [([10, 10, 20, 20], ["empty"]), ([0, 0, 80, 40], []), ([0, 0, 0, 0], [])], ids=str
)
def test_what_has_a_place_in_the_photo_is_an_object(bbox, tags, tmp_path):
    assert read_tags(write(tmp_path, PHOTOS | {"traps.json": camera_traps("empty", bbox=bbox)}))["c"] == tags


def test_boxes_and_category_ids_follow_their_classes(tmp_path):
    content = camera_traps("empty")
    content["annotations"][1]["bbox"] = [1, 2, 30, 20]
    dataset = open_data(str(write(tmp_path, PHOTOS | {"traps.json": content}))).read("all")
    assert (dataset.classes, dataset.category_ids) == (("deer", "fox"), (1, 2))
    assert dataset.examples[1].objects.labels.tolist() == [1]


@pytest.mark.parametrize(
    ("cells", "last"),
    [
        (["fire", "fire", "no_fire"], []),
        (["with_mask", "with_mask", "without_mask"], []),
        (["helmet", "helmet;no_helmet", "no_helmet"], ["no_helmet"]),
        (["parking", "stop", "no_parking"], ["no_parking"]),
    ],
)
def test_the_absence_of_the_only_class(cells, last, tmp_path):
    rows = "".join(f"{name},{cell}\n" for name, cell in zip(PHOTOS, cells, strict=True))
    assert read_tags(write(tmp_path, PHOTOS | {"tags.csv": f"file,tags\n{rows}"}))["c"] == last


@pytest.mark.parametrize("place", PLACES)
def test_an_unidentified_photo_is_not_a_negative(place, tmp_path):
    dataset = open_data(str(write(tmp_path, PLACES[place]("Unidentified")))).read("all")
    assert (dataset.classes, len(dataset.examples)) == (("deer", "fox"), 2)
    assert 'only "Unidentified"' in next(reason for file, reason in dataset.skipped.items() if file.endswith("c.jpg"))


@pytest.mark.parametrize(
    "table",
    [
        "file,animal,is_empty\na.jpg,deer,0\nb.jpg,fox,0\nc.jpg,,1",
        "File,DeleteFlag,Favorite,deer,fox\na.jpg,false,true,true,false\nb.jpg,true,false,false,true\nc.jpg,false,false,,",
        "file,class,order,family,common_name\na.jpg,Mammalia,A,C,deer\nb.jpg,Mammalia,C,C,fox\nc.jpg,,,,Blank",
        "file,Species1,Species2,Count\na.jpg,,deer,1\nb.jpg,fox,,2\nc.jpg,,,0",
        "File,DeleteFlag,Dark,deer,fox\na.jpg,false,true,3,0\nb.jpg,true,false,0,2\nc.jpg,false,false,0,0",
        "file,class,species\na.jpg,Mammalia,deer\nb.jpg,Mammalia,fox\nc.jpg,,",
        "file,deer,fox,latitude,longitude\na.jpg,1,0,1,0\nb.jpg,0,1,1,0\nc.jpg,0,0,0,1",
        'SourceFile,Subject,HierarchicalSubject\na.jpg,"Wild, deer",Wild|deer\nb.jpg,"Wild, fox",Wild|fox\nc.jpg,,',
        "a.jpg,deer,train\nb.jpg,fox,train\nc.jpg,,train",
        "file,prediction\na.jpg,deer 1 2 30 40 deer 5 5 9 9\nb.jpg,fox 1 2 3 4\nc.jpg,",
        "a.jpg deer 1 2 30 40\nb.jpg fox 1 2 30 35\nc.jpg",
        "a.jpg 1 2 30 40 deer\nb.jpg 1 2 30 35 fox\nc.jpg",
        "a.jpg 1,2,30,40,deer 3,4,9,9,deer\nb.jpg 1,2,30,35,fox\nc.jpg",
    ],
)
def test_flags_ranks_and_coordinates_are_no_classes(table, tmp_path):
    assert read_tags(write(tmp_path, PHOTOS | {"tags.csv": table})) == EXPECTED


def test_numbers_that_look_like_boxes_are_not_taken_for_classes(tmp_path):
    with pytest.raises(InputError, match="seems to hold boxes"):
        read_tags(write(tmp_path, PHOTOS | {"info.txt": "a.jpg 1 3 4 20 20\nb.jpg 2 1 1 9 9 5 6 20 20"}))


def test_columns_of_counts(tmp_path):
    write(tmp_path, PHOTOS | {"tags.csv": "file,deer,fox\na.jpg,3,0\nb.jpg,0,2\nc.jpg,0,0"})
    assert read_tags(tmp_path, tag_column="deer,fox") == EXPECTED


@pytest.mark.parametrize("names", [["red deer", "red fox", "deer", "fox"], ["deer", "roe deer"]])
def test_spaces_in_the_names_of_species(names, tmp_path):
    rows = "".join(f"{i}.jpg,{name}\n" for i, name in enumerate(names))
    write(tmp_path, {f"{i}.jpg": None for i in range(len(names))} | {"x.csv": f"file,species\n{rows}"})
    assert [*read_tags(tmp_path).values()] == [[name] for name in names]


def test_the_lowest_known_rank_names_the_class(tmp_path):
    table = "file,class,family,genus,species\na.jpg,Mammalia,Cervidae,Cervus,elaphus\nb.jpg,Aves,,,\nc.jpg,,,,"
    assert read_tags(write(tmp_path, PHOTOS | {"x.csv": table})) == {"a": ["Cervus elaphus"], "b": ["Aves"], "c": []}


def test_the_outer_folders_can_be_made_the_classes(tmp_path):
    write(tmp_path, dict.fromkeys(["glass/empty/a.jpg", "bottle/full/b.jpg"]))
    assert "--tag-column folders" in succeeds("check", "--data", tmp_path)
    assert read_tags(tmp_path, tag_column="folders") == {"a": ["glass"], "b": ["bottle"]}


def test_a_keywords_parents(tmp_path):
    sidecars = {"a.xmp": layouts.xmp(["Animals", "deer"], ["Animals|deer"]), "b.xmp": layouts.xmp(["Animals"])}
    write(tmp_path, PHOTOS | sidecars)
    assert read_tags(tmp_path) == {"a": ["deer"]}
    assert read_tags(tmp_path, keep_classes="animals") == {"a": ["Animals", "deer"], "b": ["Animals"]}


def test_the_summary_says_what_was_dropped_and_what_is_missing(tmp_path):
    write(tmp_path, PLACES["a folder"]("empty"))
    output = succeeds("check", "--data", tmp_path)
    assert '"empty" means that nothing is there' in output and "--keep-classes" in output
    assert "every photo shows" not in output and "all" not in output.replace(":", " ").split()
    assert "every photo shows" in succeeds("check", "--data", tmp_path, "--keep-classes", "empty")


@pytest.mark.slow
def test_a_run_keeps_its_own_classes_and_says_why_other_tags_stop_it(tmp_path):
    """The run is as one that began before "empty" was known to be no class."""
    write(tmp_path / "data", PLACES["a folder"]("empty"))
    train = ["train", "--config=demo", "--data", tmp_path / "data", "--workdir", tmp_path / "run"]
    train.append("--config.train.batch_size=2")
    succeeds(*train, "--keep-classes=empty", "--config.train.steps=2")
    record = json.loads((tmp_path / "run/run.json").read_text())
    record["config"] |= {"data.keep_classes": "", "data.reading": "v1"}
    (tmp_path / "run/run.json").write_text(json.dumps(record))

    assert "Resuming from step 2" in succeeds(*train, "--config.train.steps=3")
    figures = evaluate(tmp_path / "run")
    assert figures["classification_AP"]["empty"] is not None

    refusal = fails(*train, "--no-tag=empty", "--config.train.steps=4")
    assert "classes: " in refusal and "another --workdir" in refusal
