"""`oicr cache`."""

from argparse import Namespace

from oicr_jax.base import console, room, storage
from oicr_jax.base.cache_folders import cache_root
from oicr_jax.base.errors import InputError, nearest
from oicr_jax.base.storage import KINDS, amount


def main(flags: Namespace) -> None:
    if not flags.unused_days >= 0:
        raise InputError(f"--unused-days {flags.unused_days:g}: not a number of days. Pass 0 or more.")
    if flags.clear is None:
        _show(flags.unused_days)
        return
    for kind in flags.clear:
        if kind not in KINDS:
            raise InputError(f'--clear: no kind "{kind}".{nearest(kind, KINDS)} Use some of: {", ".join(KINDS)}.')
    _clear(flags.clear or storage.MADE_HERE, flags.unused_days)


def _show(days_unused: float) -> None:
    rows, total = [], 0
    for kind, about in KINDS.items():
        sizes = [entry.size for entry in storage.entries(kind, days_unused)]
        rows.append([f"{kind}: {about.meaning}", f"{len(sizes):,}", amount(sum(sizes))])
        total += sum(sizes)
    console.say(f"In {cache_root()}{f', unused for {days_unused:g} days' if days_unused else ''}:")
    console.table(["kind", "entries", "size"], [*rows, ["all", "", amount(total)]])
    console.say(f"Past {amount(room.limit())} ({room.LIMIT_VARIABLE}), the least recently used entries are dropped.")


def _clear(kinds: list[str], days_unused: float) -> None:
    freed = 0
    for kind in kinds:
        try:
            freed += storage.clear(kind, days_unused)
        except InputError as error:
            console.warn(str(error))
    console.say(f"Freed {amount(freed)} in {cache_root()}.")
