"""What stands where a class or a box would, and is none: keypoints, counts, a year, a bin, a box of zeros."""

import pytest

from oicr_jax import InputError
from tests.data import layouts
from tests.data.layouts import examine, photos, read_tags, write, xmp
from tests.data.test_dialects import bndbox
from tests.helpers import succeeds


def coco(*bboxes):
    return {
        "images": [{"id": name, "file_name": f"{name}.jpg"} for name in "ab"],
        "categories": [{"id": 1, "name": "tree"}],
        "annotations": [{"image_id": n, "category_id": 1, "bbox": bbox} for n, bbox in zip("ab", bboxes, strict=True)],
    }


def voc(*corners):
    return f"<annotation><object><name>tree</name>{bndbox(*corners)}</object></annotation>"


ZEROS = {
    "a table": {"x.csv": "file,xmin,ymin,xmax,ymax,label\na.jpg,40,8,72,36,tree\nb.jpg,0,0,0,0,tree"},
    "minus ones": {"x.csv": "file,x,y,w,h,label\na.jpg,40,8,32,28,tree\nb.jpg,-1,-1,-1,-1,tree"},
    "beside a real box": {"x.csv": "file,x,y,w,h,label\na.jpg,40,8,32,28,tree\na.jpg,0,0,0,0,tree\nb.jpg,,,,,"},
    "coco": {"x.json": coco([40, 8, 32, 28], [0, 0, 0, 0])},
    "coco in corners": {"x.json": coco([40, 8, 72, 36], [0, 0, 0, 0])},
    "voc": {"a.xml": voc(41, 9, 72, 36), "b.xml": voc(0, 0, 0, 0)},
    "yolo": {"a.txt": "0 .7 .55 .4 .7", "b.txt": "0 0 0 0 0", "classes.txt": "tree"},
}


@pytest.mark.parametrize("name", ZEROS)
def test_a_box_of_zeros_gives_no_tag_and_no_box(name, tmp_path):
    found = examine(write(tmp_path, ZEROS[name] | photos())).as_json()
    assert [*found["train"].values()] == [["tree"], []]
    assert [*found["boxes"].values()] == [[{"class": "tree", "box": pytest.approx([40, 8, 71, 35], abs=0.02)}], []]


def test_where_every_box_is_zeros_the_tags_count(tmp_path):
    found = examine(write(tmp_path, {"x.json": coco([0] * 4, [0] * 4)} | photos())).as_json()
    assert [*found["train"].values()] == [["tree"], ["tree"]] and not found["boxes"]


def test_a_split_of_nothing_but_zeros_is_empty(tmp_path):
    table = "file,xmin,ymin,xmax,ymax,label,split\na.jpg,40,8,72,36,tree,train\nb.jpg,0,0,0,0,tree,test"
    assert [*examine(write(tmp_path, {"x.csv": table} | photos())).as_json()["test"].values()] == [[]]


def labelme(x):
    shapes = [("cow", "rectangle", [[8, 4], [40, 20]]), ("dot", "point", [[x, 10]]), ("dot", "line", [[x, 9], [x, 12]])]
    return {"a.json": {"shapes": [{"label": n, "shape_type": kind, "points": points} for n, kind, points in shapes]}}


def cvat(x):
    box = '<box label="cow" xtl="8" ytl="4" xbr="40" ybr="20"/>'
    marks = (
        f'<points label="dot" points="{x},10"/><skeleton label="dot"><points label="eye" points="{x},9"/></skeleton>'
    )
    return {"x.xml": f'<annotations><image name="a.jpg">{box}{marks}</image></annotations>'}


def label_studio(x):
    box = {"x": 10, "y": 10, "width": 40, "height": 40, "rectanglelabels": ["cow"]}
    point = {"x": x / 0.8, "y": 25, "width": 0.3, "keypointlabels": ["dot"]}
    results = [{"from_name": kind, "type": kind, "value": value} for value in (box, point) for kind in [[*value][-1]]]
    return {"x.json": [{"data": {"image": "a.jpg"}, "annotations": [{"result": results}]}]}


def vott(x):
    asset = layouts.vott("a")
    point = {"type": "POINT", "tags": ["dot"], "boundingBox": {"left": x, "top": 10, "width": 0, "height": 0}}
    return {"a-asset.json": asset | {"regions": [asset["regions"][0] | {"tags": ["cow"]}, point]}}


@pytest.mark.parametrize("tool", [labelme, cvat, label_studio, vott])
def test_a_point_on_an_object_is_a_part_and_one_elsewhere_is_a_tag(tool, tmp_path):
    write(tmp_path, tool(x=12) | {"a.jpg": None})
    assert read_tags(tmp_path) == {"a": ["cow"]}
    assert read_tags(tmp_path, keep_classes="dot") == {"a": ["cow", "dot"]}

    found = examine(write(tmp_path, tool(x=70))).as_json()
    assert [*found["train"].values()] == [["cow", "dot"]]
    assert [box["class"] for boxes in found["boxes"].values() for box in boxes] == ["cow"]


def sidecars(**paths):
    return {f"{name}.xmp": xmp([path.split("|")[-1] for path in own], own) for name, own in paths.items()}


GROUPS = {"a": ["Species|Red Fox", "Count|1", "Coat|dark"], "b": ["Species|Badger", "Count|2", "Sex|Male"]}


@pytest.mark.parametrize(
    "files",
    [
        sidecars(**GROUPS),
        sidecars(a=["Animals|Mammals|Red Fox", "Places|Spain|Doñana"], b=["Animals|Badger", "Sex|F", "Count|many"]),
        {"a.xmp": xmp(["Red Fox", "1", "adult"]), "b.xmp": xmp(["Badger", "2", "Female"])},
        {
            "x.csv": "SourceFile,HierarchicalSubject\n"
            + "".join(f'{n}.jpg,"{", ".join(k)}"\n' for n, k in GROUPS.items())
        },
    ],
)
def test_counts_and_sexes_among_keywords(files, tmp_path):
    assert read_tags(write(tmp_path, files | photos())) == {"a": ["Red Fox"], "b": ["Badger"]}


def test_keywords_that_are_sexes_alone_are_the_classes(tmp_path):
    write(tmp_path, sidecars(a=["Sex|Male"], b=["Sex|Female"]) | photos())
    assert read_tags(tmp_path) == {"a": ["Male"], "b": ["Female"]}


def test_the_flag_chooses_a_group_of_keywords(tmp_path):
    write(tmp_path, sidecars(**GROUPS, c=["Status|empty"]) | photos() | {"c.jpg": None})
    assert read_tags(tmp_path, tag_column="sex") == {"b": ["Male"], "c": []}
    assert read_tags(tmp_path, tag_column="Species,Coat") == {"a": ["dark", "Red Fox"], "b": ["Badger"], "c": []}
    with pytest.raises(InputError, match=r'no group "Specis".*Coat, Count, Sex, Species'):
        read_tags(tmp_path, tag_column="Specis")


def test_a_flag_that_the_format_has_no_use_for_is_named(tmp_path):
    write(tmp_path, layouts.LAYOUTS["coco apart"])
    assert "--tag-column is not used" in succeeds("check", "--data", tmp_path, "--tag-column", "supercategory")


@pytest.mark.parametrize(
    "name",
    [
        "Vulpes vulpes (Linnaeus, 1758)",
        "Sus scrofa Linnaeus, 1758",
        "Quercus robur L., 1753",
        "Bombus (Psithyrus) vestalis (Geoffroy,1785)",
        "Myotis alcathoe Helversen & Heller, 2001",
        "Muntiacus putaoensis Amato, Egan & Rabinowitz, 1999",
        "bird (small, brown)",
    ],
)
def test_a_name_with_a_comma_of_its_own(name, tmp_path):
    write(tmp_path, {"x.csv": f'file,tags\na.jpg,"{name}"\nb.jpg,"Red Deer, {name}, wolf"'} | photos())
    found = read_tags(tmp_path)
    assert found["a"] == [name] and {*found["b"]} == {"Red Deer", name, "wolf"}


def test_an_authors_year_without_quotes(tmp_path):
    write(tmp_path, {"x.csv": "file,species\na.jpg,Meles meles (Linnaeus, 1758)\nb.jpg,fox"} | photos())
    assert read_tags(tmp_path) == {"a": ["Meles meles (Linnaeus, 1758)"], "b": ["fox"]}


def test_the_systems_own_folders_and_our_own_output(tmp_path):
    bins = ["$RECYCLE.BIN/S-1", "#recycle/deer", "@Recycle", "RECYCLER", "System Volume Information", "#snapshot/1"]
    others = {f"{folder}/x.jpg": None for folder in [*bins, "found/pictures"]} | {"found/.oicr/predict.written": ""}
    write(tmp_path, others | {"trash/a.jpg": None, "recycled/b.jpg": None})
    assert read_tags(tmp_path) == {"a": ["trash"], "b": ["recycled"]}
