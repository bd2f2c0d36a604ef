"""One small dataset, written as each tool writes it."""

import io
import json
import zlib

import pyarrow as pa
from PIL import Image
from pyarrow import parquet

from oicr_jax.data import summary
from oicr_jax.data.readers import open_data
from oicr_jax.data.readers.source import Options
from tests.helpers import config_with

WIDTH, HEIGHT = 80, 40
# (class, left, top, right, bottom), on the edges of pixels
OBJECTS = {"a": [("dog", 8, 4, 40, 20), ("sofa", 0, 10, 80, 40)], "b": [("cat", 50, 10, 60, 30)]}
TAGS = {"a": ["dog", "sofa"], "b": ["cat"]}
CLASSES = ["cat", "dog", "sofa"]
ROWS = [(name, *box) for name, boxes in OBJECTS.items() for box in boxes]


def jpeg(seed, **options):
    content = io.BytesIO()
    Image.new("RGB", (WIDTH, HEIGHT), zlib.crc32(seed.encode()) >> 8).save(content, "JPEG", **options)
    return content.getvalue()


def write(folder, files):
    """A value is text, bytes, JSON, or None for a photo."""
    for name, content in files.items():
        content = jpeg(name) if content is None else content
        content = json.dumps(content) if isinstance(content, dict | list) else content
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def examine(path, **settings):
    return summary.examine(config_with(data={"path": str(path), **settings}).data, needs_test=True)


def tags_of(parts):
    return {e.photo.stem: [part.classes[tag] for tag in e.tags] for part in parts for e in part.examples}


def read_tags(path, **options):
    """Those of the first split, without decoding the photos."""
    reader = open_data(str(path), options=Options(**options))
    return tags_of([reader.read(reader.splits()[0])])


def photos(folder=""):
    return {f"{folder}{name}.jpg": None for name in OBJECTS}


def each(pattern, content):
    return {pattern.format(name): content(name) for name in OBJECTS}


def yolo(name):
    return "".join(
        f"{CLASSES.index(c)} {(x1 + x2) / 160} {(y1 + y2) / 80} {(x2 - x1) / 80} {(y2 - y1) / 40}\n"
        for c, x1, y1, x2, y2 in OBJECTS[name]
    )


def yolo_outlines(name):
    return "".join(
        f"{CLASSES.index(c)} {x1 / 80} {y1 / 40} {x2 / 80} {y1 / 40} {x1 / 80} {y2 / 40}\n"
        for c, x1, y1, x2, y2 in OBJECTS[name]
    )


def voc(name):
    objects = "".join(
        f"<object><name>{c}</name><bndbox><xmin>{x1 + 1}</xmin><ymin>{y1 + 1}</ymin><xmax>{x2}</xmax>"
        f"<ymax>{y2}</ymax></bndbox></object>"
        for c, x1, y1, x2, y2 in OBJECTS[name]
    )
    return f"<annotation><filename>{name}.jpg</filename>{objects}</annotation>"


def coco(parent="pets"):
    return {
        "categories": [
            {"id": 0, "name": parent, "supercategory": "none"},
            *({"id": i, "name": c, "supercategory": parent} for i, c in enumerate(CLASSES, 1)),
        ],
        "images": [{"id": name, "file_name": f"{name}.jpg"} for name in OBJECTS],
        "annotations": [
            {"image_id": name, "category_id": CLASSES.index(c) + 1, "bbox": [x1, y1, x2 - x1, y2 - y1]}
            for name, c, x1, y1, x2, y2 in ROWS
        ],
    }


def regions(name):
    size = {"original_width": WIDTH, "original_height": HEIGHT}
    return [
        {"x": x1 / 0.8, "y": y1 / 0.4, "width": (x2 - x1) / 0.8, "height": (y2 - y1) / 0.4, "rectanglelabels": [c]}
        | size
        for c, x1, y1, x2, y2 in OBJECTS[name]
    ]


def task(name):
    results = [{"from_name": "label", "type": "rectanglelabels", "value": value} for value in regions(name)]
    wrong = {"was_cancelled": True, "result": [{"from_name": "label", "value": {"choices": ["yak"]}}]}
    return {"annotations": [{"result": results}, wrong], "data": {"image": f"/data/upload/1/0123abcd-{name}.jpg"}}


def vott(name):
    boxes = [
        {"tags": [c], "boundingBox": {"left": x1, "top": y1, "width": x2 - x1, "height": y2 - y1}}
        for c, x1, y1, x2, y2 in OBJECTS[name]
    ]
    return {"asset": {"name": f"{name}.jpg", "size": {"width": WIDTH, "height": HEIGHT}}, "regions": boxes}


def labelme(name):
    shapes = [
        {"label": c, "points": [[x2, y1], [x1, y2]], "shape_type": "rectangle"} for c, x1, y1, x2, y2 in OBJECTS[name]
    ]
    return {"flags": {"yak": False}, "shapes": shapes, "imagePath": f"..\\images\\{name}.jpg"}


def hugging_face(name, category=str):
    boxes = [[x1, y1, x2 - x1, y2 - y1] for _, x1, y1, x2, y2 in OBJECTS[name]]
    return {"bbox": boxes, "category": [category(box[0]) for box in OBJECTS[name]]}


def parquet_of(records, features=None):
    table, content = pa.Table.from_pylist(records), io.BytesIO()
    metadata = features and {"huggingface": json.dumps({"info": {"features": features}})}
    parquet.write_table(table.replace_schema_metadata(metadata), content)
    return content.getvalue()


def xmp(flat, paths=()):
    def bag(items):
        return f"<rdf:Bag>{''.join(f'<rdf:li>{item}</rdf:li>' for item in items)}</rdf:Bag>"

    return (
        '<?xpacket begin=""?><x:xmpmeta xmlns:x="x" xmlns:rdf="r" xmlns:dc="d" xmlns:lr="l"><rdf:Description>'
        f"<dc:subject>{bag(flat)}</dc:subject><lr:hierarchicalSubject>{bag(paths)}</lr:hierarchicalSubject>"
        '</rdf:Description></x:xmpmeta><?xpacket end="w"?>'
    )


def with_iptc(name):
    fields = b"".join(b"\x1c\x02\x19" + len(tag).to_bytes(2) + tag.encode() for tag in TAGS[name])
    block = b"Photoshop 3.0\x008BIM\x04\x04\0\0" + len(fields).to_bytes(4) + fields + b"\0"
    return b"\xff\xd8\xff\xed" + (len(block) + 2).to_bytes(2) + block + jpeg(name)[2:]


def table(header, row):
    return "\n".join([header, *(row(*values) for values in ROWS)]).strip() + "\n"


def quoted(value):
    return '"' + json.dumps(value).replace('"', '""') + '"'


CVAT = "".join(
    f'<image name="{name}.jpg" width="80" height="40">'
    + "".join(f'<box label="{c}" xtl="{x1}" ytl="{y1}" xbr="{x2}" ybr="{y2}"/>' for c, x1, y1, x2, y2 in boxes)
    + "</image>"
    for name, boxes in OBJECTS.items()
)
# The first file of each is a label file. Each is read from its folder.
WITH_BOXES = {
    "ultralytics": {"data.yaml": "path: /home/me/pets\ntrain: images/train\nnames:\n  0: cat\n  1: dog\n  2: sofa\n"}
    | each("labels/train/{}.txt", yolo)
    | photos("images/train/"),
    "roboflow yolo": each("train/labels/{}.txt", yolo_outlines)
    | {"data.yaml": "train: ../train/images\nval: ../valid/images\nnc: 3\nnames: ['cat', 'dog', 'sofa']"}
    | photos("train/images/"),
    "darknet": {"obj.names": "cat\ndog\nsofa\n", "train.txt": "data/obj_train_data/a.jpg\ndata/obj_train_data/b.jpg"}
    | each("obj_train_data/{}.txt", yolo)
    | photos("obj_train_data/"),
    "labelimg": each("{}.txt", yolo) | {"classes.txt": "cat\ndog\nsofa"} | photos(),
    "voc apart": each("annots/{}.xml", voc) | photos("pics/"),
    "voc with lists": {"ImageSets/Main/train.txt": "a\nb"} | each("xml/{}.xml", voc) | photos("images/"),
    "roboflow voc": each("train/{}.xml", voc) | photos("train/"),
    "vott voc": {"ImageSets/Main/dog_train.txt": "a.jpg 1\r\nb.jpg -1", "ImageSets/Main/dog_val.txt": ""}
    | each("Annotations/{}.xml", voc)
    | photos("JPEGImages/"),
    "roboflow coco": {"train/_annotations.coco.json": coco("dog")} | photos("train/"),
    "coco apart": {"labels/result.json": coco()} | photos("images/"),
    "cvat": {"annotations.xml": f"<annotations><meta/>{CVAT}</annotations>"} | photos("images/"),
    "label studio": {"export.json": [*map(task, OBJECTS)]} | photos(),
    "label studio csv": {
        "export.csv": "annotator,image,label\n"
        + "".join(f"1,/data/local-files/?d=my%20pets/{name}.jpg,{quoted(regions(name))}\n" for name in OBJECTS)
    }
    | photos("my pets/"),
    "vott": {"pets-export.json": {"assets": each("{}", vott)}} | photos(),
    "vott project": each("{}-asset.json", vott) | photos(),
    "labelme": each("json/{}.json", labelme) | photos("images/"),
    "a row a box": {
        "labels.csv": table("filename,width,height,class,xmin,ymin,xmax,ymax", "{}.jpg,80,40,{},{},{},{},{}".format)
    }
    | photos("images/"),
    "boxes with no header": {"labels.csv": table("", "{0}.jpg,{2},{3},{4},{5},{1}".format)} | photos(),
    "a box in a cell": {
        "labels.csv": table("image_id,label,bbox", lambda n, c, x, y, a, b: f'{n},{c},"{[x, y, a - x, b - y]}"')
    }
    | photos(),
    "open images": {
        "boxes.csv": table(
            "ImageID,LabelName,Confidence,XMin,XMax,YMin,YMax",
            lambda n, c, x1, y1, x2, y2: f"{n},/m/0{c},1,{x1 / 80},{x2 / 80},{y1 / 40},{y2 / 40}",
        ),
        "tags.csv": "ImageID,Source,LabelName,Confidence\na,verification,/m/0cat,0\n",
        "class-descriptions.csv": "".join(f"/m/0{c},{c}\n" for c in CLASSES),
    }
    | photos(),
    "imagefolder": {
        "train/metadata.jsonl": "\n".join(
            json.dumps({"file_name": f"{n}.jpg", "objects": hugging_face(n)}) for n in OBJECTS
        )
    }
    | photos("train/"),
}
WITH_TAGS = {
    "parquet": {"tags.parquet": parquet_of([{"path": f"{n}.jpg", "tags": t, "id": 7} for n, t in TAGS.items()])}
    | photos(),
    "json mapping": {"tags.json": {f"{name}.jpg": tags for name, tags in TAGS.items()}} | photos(),
    "list": {"train.txt": "x/a.jpg 1\nx/a.jpg 2\nx/b.jpg 0\n", "synsets.txt": "cat\ndog\nsofa\n"} | photos("x/"),
    "cvat voc": {"ImageSets/Main/default.txt": "a\nb\n"}
    | {f"ImageSets/Main/{c}_default.txt": "a -1\nb  1\n" if c == "cat" else "a  1\nb -1\n" for c in CLASSES}
    | each("Annotations/{}.xml", lambda _: "<annotation/>")
    | photos("JPEGImages/"),
    "kaggle": {
        "train.csv": "id,labels\na,dog;sofa\nb,cat\n",
        "test.csv": "id\na\n",
        "sample_submission.csv": "id,labels\na,dog\n",
        "test_images/a.jpg": None,
    }
    | photos("train_images/"),
    "xmp": each("{}.jpg", lambda name: jpeg(name, xmp=xmp(TAGS[name]).encode())),
    "darktable": each(
        "2024/{}.jpg.xmp", lambda n: xmp([*TAGS[n], "darktable", "format", "jpg"], ["darktable|format|jpg"])
    )
    | photos("2024/"),
    "hierarchy": each("{}.xmp", lambda name: xmp([], [f"things|{tag}" for tag in TAGS[name]])) | photos(),
    "iptc": each("{}.jpg", with_iptc),
}
LAYOUTS = WITH_BOXES | WITH_TAGS
