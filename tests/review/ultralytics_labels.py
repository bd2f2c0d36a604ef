"""Prints, as JSON, what Ultralytics' own loader reads from a YOLO dataset: python ultralytics_labels.py data.yaml"""

import json
import os
import sys
import tempfile
from pathlib import Path


def read(description):
    from ultralytics.data.dataset import YOLODataset
    from ultralytics.data.utils import check_det_dataset
    from ultralytics.utils import ONLINE, USER_CONFIG_DIR

    assert not ONLINE
    (USER_CONFIG_DIR / "Arial.ttf").touch()  # or it would fetch a font, which only its plots use
    data = check_det_dataset(description, autodownload=False)

    splits = {}
    for split in ("train", "val"):
        dataset = YOLODataset(img_path=data[split], data=data, augment=False)
        splits[split] = {}
        for label, sample in zip(dataset.labels, dataset, strict=True):
            assert sample["img"].numel()
            names = [data["names"][int(index)] for index in label["cls"][:, 0]]
            splits[split][Path(label["im_file"]).name] = [*zip(names, label["bboxes"].tolist(), strict=True)]
    return splits


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as settings:
        os.environ.update(YOLO_OFFLINE="1", YOLO_AUTOINSTALL="0", YOLO_CONFIG_DIR=settings)
        print(json.dumps(read(sys.argv[1])))
