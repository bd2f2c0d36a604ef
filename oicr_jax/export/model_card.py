"""An export's README.md, which the Hugging Face hub shows as its model card."""

from collections.abc import Mapping
from typing import Any

from oicr_jax.base.console import printable

_CARD = """\
---
library_name: oicr-jax
pipeline_tag: object-detection
tags: [weakly-supervised, jax]
{base_model}---

# An object detector trained from tags

Made with oicr-jax, from photos that had tags and no boxes. Its boxes are model-labelled: expect some around a part
of an object or around a group, and small objects missed. This card states no accuracy; measure it with
`oicr evaluate --ckpt FOLDER --data PATH`.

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
| backbone | {backbone} |
| training steps | {steps:,} |
| lowest score kept | {threshold:g} |
| format version | {version} |

## Classes

{classes}
"""


def model_card(description: Mapping[str, Any]) -> str:
    named, config = description["backbone"], description["config"]
    return _CARD.format(
        base_model=f'base_model: "{named["name"]}"\n' if named else "",
        backbone=f"`{named['name']}`, fetched on first use" if named else f"`{config['model.backbone']}`, included",
        steps=description["step"],
        threshold=config["test.score_threshold"],
        version=description["format_version"],
        # Indented lines are code to Markdown, so a name stays text.
        classes="\n".join(f"    {' '.join(printable(name).split())}" for name in description["classes"]),
    )
