"""One job on several hosts. The first lists the work and deals it out, and each writes the images of its own share."""

import itertools
import json
import uuid
from collections.abc import Callable, Iterable, Iterator

from oicr_jax.base import files, hosts
from oicr_jax.base.errors import InputError
from oicr_jax.labelling.items import Item
from oicr_jax.labelling.labeller import Result, Task
from oicr_jax.labelling.layout import Layout

_PHOTOS_PER_EXCHANGE = 128  # for each host


def shared(work: Callable[[Iterable[Task]], Iterator[Result]], tasks: Iterable[Task]) -> Iterator[Result]:
    """The results of the first host's `tasks`, in order. Every host must go through all of them."""
    me, count = hosts.place()
    if count == 1:
        yield from work(tasks)
        return

    tasks = iter(tasks)
    while batch := from_first([*itertools.islice(tasks, _PHOTOS_PER_EXCHANGE * count)]):
        own = (Task(Item(*item), *rest) for item, *rest in batch[me::count])
        shares = _exchange([*work(own)])
        yield from (shares[turn % count][turn // count] for turn in range(len(batch)))


def from_first(values: list) -> list:
    """The first host's values, on every host. The others wait here for it."""
    return _exchange(values)[0]


def check_hosts_agree(command: str, layout: Layout) -> None:
    """The others must find a file that the first has just written."""
    if hosts.place()[1] == 1:
        return
    mark = layout.state / f".{uuid.uuid4().hex}.partial"
    if hosts.is_first():
        with files.writing(mark):
            mark.touch()

    is_shared = (layout.state / from_first([mark.name])[0]).exists()
    if any(theirs != [command, True] for theirs in _exchange([command, is_shared])):
        raise InputError(
            f"{layout.folder}: the hosts differ in their photos, model or settings, or do not all see this folder. "
            "Give each the same command, and an --out on a file system that they share. "
            "To run each alone: --num-hosts 1."
        )


def _exchange(values: list) -> list[list]:
    return [json.loads(text) for text in hosts.gather(json.dumps(values).encode())]
