"""Hosts fill a cache together. They need not share its folder."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from oicr_jax.base import console, hosts
from oicr_jax.base.cache import ArrayCache
from oicr_jax.base.parallel import parallel_map

Entry = dict[str, np.ndarray]


def fill_together(
    cache: ArrayCache, keys: Sequence[str], entry: Callable[[str], Entry], title: str, workers: int, per_exchange: int
) -> None:
    """Deals each key that a host lacks to one host, where `entry` reads it, or computes and stores it."""
    cache.claim(keys)
    (me, count), known = hosts.place(), set(keys)
    lacking = _each_hosts(key for key in keys if key not in cache)
    wanted = sorted(set().union(*lacking), key=lambda key: (sum(key in lacks for lacks in lacking), key))

    def is_mine(turn: int) -> bool:
        able = [host for host, lacks in enumerate(lacking) if wanted[turn] not in lacks] or range(count)
        return able[turn % len(able)] == me and wanted[turn] in known

    if not wanted:
        return
    turns, stretch = set(filter(is_mine, range(len(wanted)))), per_exchange * count
    done = len(keys) - len(wanted) if count == 1 else 0
    with console.progress(title, done + len(turns), done) as advance:
        for start in range(0, len(wanted), stretch):
            mine, found = [wanted[turn] for turn in range(start, start + stretch) if turn in turns], {}
            for key, arrays in zip(mine, parallel_map(entry, mine, workers), strict=True):
                found[key] = arrays
                advance()
            _hand_over(cache, found, known)


def _hand_over(cache: ArrayCache, found: dict[str, Entry], known: set[str]) -> None:
    """Only what a host still lacks is sent, so hosts that share their cache send nothing."""
    ready = known & set().union(*_each_hosts(found))
    lacked = {key for key in ready if key not in cache}
    asked = set().union(*_each_hosts(lacked))
    sent = hosts.gather_arrays({f"{key} {name}": x for key in asked & {*found} for name, x in found[key].items()})
    received: dict[str, Entry] = {key: {} for key in lacked}
    for label, array in sent.items():
        key, name = label.split()
        received.get(key, {})[name] = array
    for key, arrays in received.items():
        cache.put(key, arrays)


def _each_hosts(keys: Iterable[str]) -> list[set[str]]:
    return [set(text.decode().split()) for text in hosts.gather(" ".join(keys).encode())]
