"""An export's README.md, which the Hugging Face hub shows as its model card."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ml_collections import ConfigDict

from oicr_jax.base.console import printable

_CARD = """\
---
library_name: oicr-jax
pipeline_tag: object-detection
tags: [weakly-supervised, jax]
{base_model}---

# An object detector trained from tags

Made with oicr-jax. Its boxes are model-labelled: expect some around a part of an object or around a group, and small
objects missed. This card states no accuracy; measure it with `oicr evaluate --ckpt FOLDER --data PATH`.

## What it learnt from

{learnt_from}

## Use

`FOLDER` is this folder, or its name on the hub.

```sh
oicr predict --ckpt FOLDER photos/ --out found/
```

```python
import oicr_jax as oicr

found = oicr.Detector.load("FOLDER")("photo.jpg")
print(found.names, found.scores, found.boxes)
```

## Model

| | |
| --- | --- |
| pretrained weights | {backbone} |
| training steps | {steps:,} |
| lowest score kept | {threshold:g} |
| format version | {version} |

## Classes

{classes}
"""

# By a pattern for the name of the weights.
_PRETRAINING = {
    r"google/owlvit-[\w-]+": (
        "OWL-ViT (`{name}`) was pretrained on photos with captions, and then on **boxes that people drew** for other "
        "data sets. Its authors name Objects365 and Visual Genome, and its own card names COCO and Open Images. So "
        "this detector's accuracy does not come from tags alone, least of all for classes that those sets have."
    ),
    r"facebook/dinov2-(with-registers-)?(small|base|large|giant)": (
        "DINOv2 (`{name}`) was pretrained on 142 million photos (LVD-142M), with no labels and no boxes."
    ),
    "imagenet": "Its VGG16 was pretrained on the class labels of ImageNet-1k, with no boxes.",
}
_UNKNOWN = "It started from weights that its maker supplied. What those learnt from is not recorded here."
_UNKNOWN_OWL = " The published OWL-ViT and OWLv2 models learnt from **boxes that people drew** for other data sets."
_RANDOM = ("none", "")


def model_card(description: Mapping[str, Any], trained: ConfigDict) -> str:
    """`trained` is the run's own config. It may hold private paths, so only well-known names are taken from it."""
    fetched = _fetched_models(description)
    names = ", ".join(f"`{name}`" for name in fetched)
    return _CARD.format(
        base_model=f"base_model: {json.dumps(fetched[0] if len(fetched) == 1 else fetched)}\n" if fetched else "",
        learnt_from="\n".join(f"- {fact}" for fact in _learnt_from(trained)),
        backbone=f"{names}, fetched on first use" if fetched else "included",
        steps=description["step"],
        threshold=description["config"]["test.score_threshold"],
        version=description["format_version"],
        # Indented lines are code to Markdown, so a name stays text.
        classes="\n".join(f"    {' '.join(printable(name).split())}" for name in description["classes"]),
    )


def _fetched_models(description: Mapping[str, Any]) -> list[str]:
    """The hub names of the pretrained models that the export does not hold."""
    return [description["backbone"]["name"]] if description["backbone"] else description.get("fetched", [])


def _learnt_from(config: ConfigDict) -> Iterator[str]:
    boxed = config.data.get("boxed_photos", 0)
    if boxed:
        photos = "1 photo" if boxed == 1 else f"{boxed:,} photos"
        yield f"It was trained on the tags of its photos, and on the boxes that a person drew or checked on {photos}."
    else:
        yield "It was trained on the tags of its photos. It was given no boxes on them."
    if config.teacher.checkpoints:
        yield "It also learnt from the best boxes of another detector, whose own training this card does not cover."

    model = config.model
    if model.weights.lower() in _RANDOM:
        yield "It uses no pretrained model."
        return

    yield _pretraining(model.weights) or _UNKNOWN + (_UNKNOWN_OWL if model.backbone == "owlvit" else "")
    if (second := model.get("patch_weights", "")).lower() not in _RANDOM:
        yield _pretraining(second) or "Its DINOv2 has weights that its maker supplied, of unrecorded origin."


def _pretraining(name: str) -> str:
    return next((fact.format(name=name) for known, fact in _PRETRAINING.items() if re.fullmatch(known, name)), "")
