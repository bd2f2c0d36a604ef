"""Messages and progress. Users' text is never read as markup or as terminal codes."""

import contextlib
import datetime
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SECONDS_BETWEEN_PLAIN_LINES = float(os.environ.get("OICR_PROGRESS_SECONDS", 15))  # `oicr review` sets it for its jobs


def printable(text: str) -> str:
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text)


def say(message: str) -> None:
    print(printable(message), flush=True)


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Prints names in the first column and figures in the others."""
    from rich.console import Console
    from rich.table import Column, Table

    columns = [Column(title, justify="right" if i else "left", overflow="fold") for i, title in enumerate(header)]
    grid = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        grid.add_row(*(printable(cell).replace("\n", r"\n") for cell in row))
    Console(markup=False, emoji=False, highlight=False).print(grid)


@contextlib.contextmanager
def progress(title: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yields `advance(count=1, note="")`. A bar on a terminal, elsewhere a plain line now and then."""
    with (_bar if sys.stderr.isatty() else _plain_lines)(printable(title), total, done) as advance:
        yield advance


@contextlib.contextmanager
def _bar(title: str, total: int, done: int) -> Iterator[Callable[..., None]]:
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        bars.TextColumn("{task.fields[note]}", markup=False),
        console=Console(stderr=True),
        redirect_stdout=sys.stdout.isatty(),
        speed_estimate_period=600,
    ) as bar:
        task = bar.add_task(title, total=total, completed=done, note="")
        yield lambda count=1, note="": bar.update(task, advance=count, note=note)


@contextlib.contextmanager
def _plain_lines(title: str, total: int, done: int) -> Iterator[Callable[..., None]]:
    start = last_line = time.monotonic()
    first = done

    def advance(count: int = 1, note: str = "") -> None:
        nonlocal done, last_line
        done += count
        now = time.monotonic()
        if done > first and (done == total or now - last_line > _SECONDS_BETWEEN_PLAIN_LINES):
            last_line = now
            eta = f"ETA {duration((now - start) / (done - first) * (total - done))}"
            timing = f"in {duration(now - start)}" if done == total else eta
            print(f"{title} {done}/{total} {timing} {note}".rstrip(), file=sys.stderr, flush=True)

    yield advance


def some(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
