"""What `--boxes` is worth. The true boxes of some random training photos stand in for a person's. It resumes.

python -m benchmarks.boxed_photos WORKDIR --data PATH [--split NAME] [--counts 0 10 30 100 all] [--draws 0 1 2]
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import figures, summary
from oicr_jax.base import console
from oicr_jax.config import configured
from oicr_jax.data import prepare
from oicr_jax.data.example import Example


def write_coco(folder: Path, examples: Sequence[Example], classes: Sequence[str]) -> Path:
    """As a labelling tool would: renamed copies of the photos, and their boxes."""
    folder.mkdir(parents=True, exist_ok=True)
    images: list[dict[str, Any]] = []
    annotations: list[dict[str, Any]] = []
    for number, example in enumerate(examples):
        name = f"{number}{Path(str(example.photo)).suffix}"
        (folder / name).write_bytes(example.photo.read_bytes())
        images.append({"id": number, "file_name": name, "width": example.width, "height": example.height})

        objects = example.objects
        assert objects is not None, f"{example.id} has no boxes"
        for (x1, y1, x2, y2), label, is_difficult in zip(*(x.tolist() for x in vars(objects).values()), strict=True):
            box = {"bbox": [x1, y1, x2 - x1 + 1, y2 - y1 + 1], "category_id": label + 1, "iscrowd": int(is_difficult)}
            annotations.append({"id": len(annotations) + 1, "image_id": number, **box})

    categories = [{"id": label + 1, "name": name} for label, name in enumerate(classes)]
    path = folder / "boxes.json"
    path.write_text(json.dumps({"images": images, "annotations": annotations, "categories": categories}))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("workdir", type=Path)
    parser.add_argument("--data", required=True)
    parser.add_argument("--split", default="test")
    parser.add_argument("--counts", nargs="+", default=["0", "10", "30", "100", "all"])
    parser.add_argument("--draws", type=int, nargs="+", default=[0, 1, 2], help="each is also its run's seed")
    flags, training = parser.parse_known_args()

    settings = configured("photos", {"data.path": flags.data}).data
    dataset = prepare.check_photos(prepare.read_parts(settings, settings.train_split, "train")[0])

    rows = []
    for count in flags.counts:
        runs = []
        for draw in flags.draws:
            own = [*training, "--config=photos", f"--data={flags.data}", f"--config.seed={draw}"]
            name = f"seed{draw}" if count == "0" else f"{count}-boxed-seed{draw}"
            if count != "0":
                order = np.random.default_rng(draw).permutation(len(dataset.examples))
                chosen = [dataset.examples[index] for index in order[: None if count == "all" else int(count)]]
                own.append(f"--boxes={write_coco(flags.workdir / f'{name}-boxes', chosen, dataset.classes)}")
            runs.append(figures(flags.workdir / name, own, flags.split))
        rows.append([count, *summary(runs, "mAP"), summary(runs, "mAP75")[0]])
    console.table(["boxed photos", "mAP", "lowest", "highest", "mAP75"], rows)


if __name__ == "__main__":
    main()
