import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from oicr_jax import InputError
from oicr_jax.base.cache import ArrayCache
from oicr_jax.data import photos, prepare
from oicr_jax.data.example import Dataset, Example
from oicr_jax.data.proposals import search, selection
from oicr_jax.data.proposals.files import import_proposals, mat_bytes
from oicr_jax.data.readers import open_data
from tests.helpers import config_with

EXAMPLES = [Example(id_, Path(f"{id_}.jpg"), height=50, width=100) for id_ in ("000005", "2008_000002")]
DATASET = Dataset("VOC2007", "trainval", ("a",), EXAMPLES)
BOXES = [np.array([[0, 1, 99, 49], [10, 5, 80, 30]]), np.array([[3, 4, 90, 40]])]


def cells(values):
    array = np.empty(len(values), object)
    array[:] = [*values]
    return array


def imported(path):
    return [boxes.tolist() for boxes in import_proposals(path, DATASET, EXAMPLES)]


def test_every_layout(tmp_path):
    matlab = [boxes[:, [1, 0, 3, 2]] + 1.0 for boxes in BOXES]
    scipy.io.savemat(tmp_path / "voc_2007_trainval.mat", {"boxes": cells(matlab)})
    scipy.io.savemat(tmp_path / "ids.mat", {"boxes": cells(matlab[::-1]), "images": cells(["2008_000002", "000005"])})
    (tmp_path / "ours.mat").write_bytes(mat_bytes(EXAMPLES, BOXES))
    for protocol in (0, 2, 4, 5):
        content = {"boxes": [x.astype(np.uint16) for x in BOXES[::-1]], "indexes": [np.int64(2008000002), 5]}
        (tmp_path / f"{protocol}.pkl").write_bytes(pickle.dumps(content, protocol))
    for path in [tmp_path, *tmp_path.iterdir()]:
        assert imported(path) == [x.tolist() for x in BOXES], path
    (tmp_path / "mcg").mkdir()
    for example, boxes in zip(EXAMPLES, matlab, strict=True):
        scipy.io.savemat(tmp_path / f"mcg/{example.id}.mat", {"boxes": boxes, "scores": np.arange(len(boxes))})
    assert imported(tmp_path / "mcg") == [x[::-1].tolist() for x in BOXES]


def test_a_python_2_pickle(tmp_path):
    """Python 2 wrote an array's bytes as a str."""
    array = (
        (
            b"cnumpy.core.multiarray\n_reconstruct\ncnumpy\nndarray\nK\x00\x85U\x01b\x87R(K\x01K\x01K\x04\x86cnumpy\ndtype\n"
            b"U\x02f4K\x00K\x01\x87R(K\x03U\x01<NNNJ\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00tb\x89U\x10"
        )
        + np.array([1, 2, 70, 40], "<f4").tobytes()
        + b"tb"
    )
    (tmp_path / "a.pkl").write_bytes(
        b"\x80\x02}(U\x05boxes](" + 2 * array + b"eU\x03ids](U\x06000005U\x0b2008_000002eu."
    )
    assert imported(tmp_path / "a.pkl") == [[[1, 2, 70, 40]]] * 2


def test_files_that_matlab_saved(shared):
    folder = shared / "proposals/fast-rcnn-demo"
    dataset = Dataset("demo", "all", ("a",), [Example(id_, folder / f"{id_}.jpg") for id_ in ("000004", "001551")])
    found = import_proposals(folder, dataset, prepare.check_photos(dataset).examples)
    assert sorted(found[0].tolist()) == sorted(scipy.io.loadmat(folder / "000004_boxes.mat")["boxes"].tolist())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"boxes": [x[:, [1, 0, 3, 2]] for x in BOXES], "ids": [5, 2008000002]}, "x and y are swapped"),
        ({"boxes": [3 * x for x in BOXES]}, "for other images"),
        ({"boxes": BOXES, "ids": [5, 6]}, 'no image "2008_000002"'),
        ({"boxes": BOXES[:1]}, "for 1 images, and the split has 2"),
        ({"boxes": [[[50, 30, 10, 10]]] * 2}, "not .x, y, width, height."),
        ({"boxes": print}, "would run code"),
    ],
)
def test_a_wrong_file_is_noticed(content, message, tmp_path):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(content))
    with pytest.raises(InputError, match=message):
        imported(tmp_path / "a.pkl")


def test_the_search_finds_the_samples_own_boxes(sample_examples):
    example, settings = sample_examples.examples[0], config_with().proposals
    found = search.selective_search(photos.read_photo(example.photo), settings)
    ours, theirs = ({*map(tuple, x.tolist())} for x in (found, example.proposals()))
    assert len(ours & theirs) > 0.5 * len(theirs)  # all of them with the OpenCV build that made the file


def test_the_cache_ignores_workers_damage_and_a_changed_photo(scenes, tmp_path, monkeypatch):
    def boxes(cache, workers):
        monkeypatch.setenv("OICR_CACHE", str(tmp_path / cache))
        examples = prepare.check_photos(open_data(str(scenes)).read("test")).examples
        return [source().tolist() for source in search.searched(examples, config_with("demo").proposals, workers)]

    first = boxes("a", 1)
    assert boxes("b", 3) == first
    cut, flipped, _ = ArrayCache("proposals").folder.rglob("*.npz")
    cut.write_bytes(cut.read_bytes()[:-9])
    flipped.write_bytes(flipped.read_bytes()[:900] + b"\x55" + flipped.read_bytes()[901:])
    assert boxes("b", 3) == first
    (scenes / "JPEGImages/test_000000.png").write_bytes((scenes / "JPEGImages/test_000001.png").read_bytes())
    assert boxes("b", 3)[0] == first[1]


def test_duplicates_are_those_of_the_feature_grid():
    boxes = np.array([[4, 0, 16, 16], [0, 0, 16, 16], [11, 3, 19, 12], [3.9, 0, 16, 16]], np.float32)
    assert [x.tolist() for x in selection.distinct(boxes, 1 / 8)] == [[0, 1], [0, 1, 0, 1]]


@pytest.mark.parametrize("key", ["scores", "objectness_logits", "boxScores"])
def test_scores_under_each_name(key, tmp_path):
    scores = [np.arange(len(boxes)) - 3.0 for boxes in BOXES]
    (tmp_path / "a.pkl").write_bytes(pickle.dumps({"boxes": BOXES, key: scores}))
    matlab = [boxes[:, [1, 0, 3, 2]] + 1.0 for boxes in BOXES]
    scipy.io.savemat(tmp_path / "a.mat", {"boxes": cells(matlab), key: cells(scores)})
    assert imported(tmp_path / "a.pkl") == imported(tmp_path / "a.mat") == [x[::-1].tolist() for x in BOXES]


def test_photos_of_one_name_never_share_proposals(tmp_path):
    examples = [Example(id_, Path(id_), height=50, width=100) for id_ in ("day1/001.jpg", "day2/001.jpg")]
    dataset = Dataset("d", "all", ("a",), examples)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps({"boxes": BOXES[:1], "ids": ["001"]}))
    for day, boxes in zip(("day1", "day2"), BOXES, strict=True):
        (tmp_path / day).mkdir()
        scipy.io.savemat(tmp_path / day / "001_boxes.mat", {"boxes": boxes})
    assert [x.tolist() for x in import_proposals(tmp_path, dataset, examples)] == [x.tolist() for x in BOXES]
    for path in (tmp_path / "a.pkl", tmp_path / "day1"):
        with pytest.raises(InputError, match=r"day1/001\.jpg"):
            import_proposals(path, dataset, examples)


def test_a_file_with_no_ids_counts_the_photos_that_do_not_decode(scenes, tmp_path):
    (scenes / "JPEGImages/test_000000.png").write_text("damaged")
    (tmp_path / "a.pkl").write_bytes(pickle.dumps({"boxes": [[[i, 0, 50, 50]] for i in range(3)]}))
    checked = prepare.check_photos(open_data(str(scenes)).read("test"))
    dataset = prepare.prepare([checked], config_with(proposals={"path": str(tmp_path / "a.pkl")}).proposals)
    assert [example.proposals()[0, 0] for example in dataset.examples] == [1, 2]
