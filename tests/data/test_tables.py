import openpyxl
import pytest

from oicr_jax import InputError
from oicr_jax.data.readers import open_data
from oicr_jax.data.readers.source import Options
from oicr_jax.data.readers.tables.cells import spaces_separate
from tests.data.layouts import write

EXPECTED = [("a.jpg", ["dog", "sofa"]), ("b.JPG", ["potted plant"]), ("café 1.png", ["dog"]), ("d.jpg", [])]
CLEAN = 'file,tags\na.jpg,"dog, sofa"\nb.JPG,potted plant\ncafé 1.png,dog\nd.jpg,\n'
FLAGS = "file,dog,sofa,potted plant\na.jpg,1,1,0\nb.JPG,0,0,1\ncafé 1.png,1,0,0\nd.jpg,0,0,0\n"
LONG = 200_000
TABLES = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "File;TAGS\na.jpg;dog, sofa\nb.JPG;potted plant\ncafé 1.png;dog\nd.jpg;\n",
    "semicolons between tags": CLEAN.replace('"dog, sofa"', "dog;sofa"),
    "sep line": "sep=;\nfile;tags\na.jpg;dog|sofa\nb.JPG;potted plant\ncafé 1.png;dog\nd.jpg;\n",
    "tabs": "Image Name\tLabels\na.jpg\tdog,sofa\nb.JPG\tpotted plant\ncafé 1.png\tdog\nd.jpg\t\n",
    "title and blank rows": "Holiday, 2024\n\n" + CLEAN.replace("\n", "\n,\n\n"),
    "spaces and case": CLEAN.replace("dog, sofa", " Dog ,\u00a0sofa ").replace("b.JPG,", " b.jpg , "),
    "unquoted": CLEAN.replace('"', ""),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "windows paths": CLEAN.replace("a.jpg", r"C:\Users\me\photos\a.jpg").replace("b.JPG", r".\photos\b.JPG"),
    "no suffixes": CLEAN.replace(".jpg", "").replace(".JPG", "").replace(".png", ""),
    "no header": CLEAN.partition("\n")[2],
    "pandas": ",file,tags\n0,a.jpg,\"['dog', 'sofa']\"\n1,b.JPG,['potted plant']\n2,café 1.png,['dog']\n3,d.jpg,[]\n",
    "a row a tag": "label,notes,filename\nsofa,x,a.jpg\ndog,,café 1.png\ndog,,a.jpg\n,,d.jpg\npotted plant,,b.JPG\n",
    "flags": FLAGS,
    "flags as decimals": FLAGS.replace(",1", ",1.00E+00").replace(",0", ",0.0"),
    "flags as words": FLAGS.replace(",1", ",TRUE").replace(",0", ",FALSE"),
    "flags as crosses": FLAGS.replace(",1", ",x").replace(",0", ","),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "photos").mkdir()
    for name in ("a.jpg", "b.JPG", "café 1.png", "d.jpg", "._a.jpg", ".DS_Store", "Thumbs.db"):
        (tmp_path / "photos" / name).write_text(name)
    return tmp_path


def read(path, content=None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    dataset = open_data(str(path)).read("all")
    assert not dataset.skipped
    return [(e.photo.name, [dataset.classes[tag].lower() for tag in e.tags]) for e in dataset.examples]


@pytest.mark.parametrize("name", TABLES)
def test_each_form_gives_the_same_examples(name, folder):
    assert read(folder / "tags.csv", TABLES[name]) == EXPECTED


def test_a_workbook_with_a_title_and_another_sheet_first(folder):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in [["My photos"], [], [None, "File", "Tags"], *([None, name, "\n".join(tags)] for name, tags in EXPECTED)]:
        sheet.append(row)
    book.save(folder / "tags.xlsx")
    assert read(folder / "tags.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("b.JPG", "bb.JPG"), 'line 3: no image "bb.JPG".*nearest name is "b.JPG"'),
        (CLEAN.replace('sofa"', "sofa"), "line 2 opens a quote"),
        (CLEAN.replace("b.JPG", ""), "line 3: the file name is missing"),
        (FLAGS.replace("b.JPG,0", "b.JPG,maybe"), 'line 3: "maybe" under "dog"'),
        ("file,what,where\na.jpg,dog,home\n", "cannot tell which column"),
        ("file,tags,notes\na.jpg,dog,sofa,nice\n", "line 2: more cells than the header"),
        ("file,tags\n../../etc/passwd,dog\n", "no image"),
        ("file,tags\n", "no rows"),
        ("", "no column of file names"),
    ],
)
def test_what_is_ambiguous_is_named(content, message, folder):
    with pytest.raises(InputError, match=message):
        read(folder / "tags.csv", content)


def test_one_name_in_two_folders(folder):
    (folder / "more").mkdir()
    (folder / "more/a.jpg").touch()
    with pytest.raises(InputError, match=r'line 2: "a\.jpg" could be more/a\.jpg or photos/a\.jpg'):
        read(folder / "tags.csv", CLEAN)


def test_a_split_column(folder):
    (folder / "tags.csv").write_text("file,tags,split\na.jpg,dog,train\nd.jpg,cat,Test\n")
    table = open_data(str(folder / "tags.csv"))
    assert table.splits() == ["test", "train"]
    assert [(e.id, e.tags) for e in table.read("train").examples] == [("photos/a.jpg", (1,))]


def tags_in(folder, content, name="tags.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    dataset = open_data(str(folder / name), options=Options(**options)).read("all")
    return [[dataset.classes[tag] for tag in example.tags] for example in dataset.examples]


@pytest.mark.parametrize(
    "content",
    [
        "file,tags\na.jpg,['dog' 'sofa']\nd.jpg,[]",
        'file,tags\na.jpg,"c(""dog"", ""sofa"")"\nd.jpg,character(0)',
        "file,tags\na.jpg,\"{'sofa', 'dog'}\"\nd.jpg,set()",
        "file,tags\na.jpg,\"array(['dog', 'sofa'], dtype='<U4')\"\nd.jpg,<NA>",
        "file,tags\na.jpg,\"{'dog': True, 'sofa': 1, 'cat': 0}\"\nd.jpg,NA",
        "Unnamed: 0,file,dog,sofa,fold,annotator,Difficult,width\n0,a.jpg,1,1,0,1,1,64\n1,d.jpg,0,0,1,1,0,64",
        "file,animals,taken,size_bytes,lat\na.jpg,dog|sofa,2024-01-02,9,1.5\nd.jpg,,2024-01-03,8,2.5",
        "file,label,class_name\na.jpg,1,dog\na.jpg,2,sofa\nd.jpg,,",
        "file,tag,confidence\na.jpg,dog,0.4\na.jpg,sofa,1\nd.jpg,dog,0",
        "a.jpg,dog,sofa,2024-01-02\nd.jpg,,,2024-01-03",
    ],
)
def test_cells_and_bookkeeping(content, folder):
    assert tags_in(folder, content) == [["dog", "sofa"], []]


@pytest.mark.parametrize(
    "classes", [["left", "right"], ["label_0", "label_1"], ["invalid", "valid"], ["camera", "date"]]
)
def test_classes_with_the_titles_of_other_things(classes, folder):
    assert tags_in(folder, f"file,{','.join(classes)}\na.jpg,1,0\nd.jpg,0,1") == [classes[:1], classes[1:]]


@pytest.mark.parametrize(
    ("cells", "answer"),
    [
        (["dog sofa", "dog", "cat", "cat sofa"], True),
        (["16 0", "7 1 2"], True),
        (["polar bear", "brown bear", "fox"], False),
        (["dog sofa", "dog", "cat; yak"], False),
        (["dog", "hot dog", "traffic light", "stop sign", "wine glass"], False),
        (["dog", "hot dog"], None),
    ],
)
def test_whether_spaces_separate_tags(cells, answer):
    assert spaces_separate(cells) is answer


@pytest.mark.parametrize(
    ("content", "flag", "value", "expected"),
    [
        ("file,seen,site\na.jpg,dog,north", "tag_column", "Seen", [["dog"]]),
        ("file,seen,night\na.jpg,dog,1", "tag_column", "2", [["dog"]]),
        ("file,caption\na.jpg,a dog", "tag_column", "caption", [["a dog"]]),
        ("what,which\ndog,a", "file_column", "which", [["dog"]]),
        ("file,tags\na.jpg,dog\nd.jpg,hot dog", "tag_separator", "none", [["dog"], ["hot dog"]]),
        ("file,tags\na.jpg,dog\nd.jpg,dog sofa", "tag_separator", "space", [["dog"], ["dog", "sofa"]]),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(content, flag, value, expected, folder):
    with pytest.raises(InputError, match=f"--{flag.replace('_', '-')}"):
        tags_in(folder, content)
    assert tags_in(folder, content, **{flag: value}) == expected


@pytest.mark.parametrize(
    "cell",
    [
        "a" * LONG,
        "0." + "1" * LONG + "x",
        "[" + "'\\" * LONG + "]",
        ".jpg?" * LONG + "\nx",
        " ".join(f"w{i}" for i in range(LONG // 9)),
    ],
    ids=["a word", "digits", "quotes", "links", "prose"],
)
@pytest.mark.parametrize("title", ["notes", "HierarchicalSubject", "label"])
def test_a_very_long_cell_is_no_obstacle(title, cell, folder):
    """Any work that is quadratic in its length would take hours."""
    found = tags_in(folder, f'file,{title},{"tags" if title == "notes" else "x"}\na.jpg,dog,dog\nd.jpg,"{cell}",dog')
    assert found[0] == ["dog"]


@pytest.mark.parametrize(
    ("names", "on_disk"),
    [
        (["day2/a.jpg"], "day1/a.jpg"),
        (["day2/a.jpg"], "a.jpg"),
        (["images/a.jpg"], "photos/a.jpg"),
        (["/old/day2/a.jpg"], "a.jpg day2/b.jpg"),
        (["/old/2023/may/a.jpg"], "2024/may/a.jpg"),
        (["/old/day1/a.jpg", "/old/day2/a.jpg"], "a.jpg"),
    ],
)
def test_a_path_never_matches_a_photo_in_another_folder(names, on_disk, tmp_path):
    write(tmp_path, dict.fromkeys(on_disk.split(), ""))
    with pytest.raises(InputError, match=names[-1]):
        tags_in(tmp_path, "".join(f"{name},dog\n" for name in names))


@pytest.mark.parametrize("name", [r"C:\Users\me\Pictures\a.jpg", "../a.jpg", "https://example.org/a.jpg?size=2"])
def test_paths_from_elsewhere(name, folder):
    assert tags_in(folder, f"file,tags\n{name},dog") == [["dog"]]
