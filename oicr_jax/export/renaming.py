"""Other names for a trained detector's classes. What it finds stays the same."""

import dataclasses
from collections.abc import Sequence

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold, tidy
from oicr_jax.checkpoints import Checkpoint


def renamed(checkpoint: Checkpoint, changes: Sequence[str]) -> Checkpoint:
    """Each change is OLD=NEW. They apply at once, so two classes can swap their names."""
    new_names = dict(_old_and_new(change, checkpoint.classes) for change in changes)
    classes = tuple(new_names.get(name, name) for name in checkpoint.classes)

    for name in new_names.values():
        if sum(fold(other) == fold(name) for other in classes) > 1:
            raise InputError(f'--rename: two classes would be called "{name}". Give each a name of its own.')
    return dataclasses.replace(checkpoint, classes=classes)


def _old_and_new(change: str, classes: Sequence[str]) -> tuple[str, str]:
    """A name may itself hold an equals sign."""
    old = max((name for name in classes if change.startswith(f"{name}=")), key=len, default=None)
    if old is None or not (new := tidy(change.removeprefix(f"{old}="))):
        raise InputError(f"--rename {change}: write it as OLD=NEW, where OLD is one of {console.some(classes, 20)}.")
    return old, new
