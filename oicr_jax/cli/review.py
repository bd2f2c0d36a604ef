"""`oicr review`."""

import contextlib
from argparse import Namespace
from pathlib import Path

from oicr_jax.base import console, files, hub, limits
from oicr_jax.base.errors import InputError
from oicr_jax.cli.flags.reading import data_settings
from oicr_jax.config import configured
from oicr_jax.data.readers.source import Options
from oicr_jax.review import browser, workdirs
from oicr_jax.review.detectors import Training
from oicr_jax.review.server import Server
from oicr_jax.review.sources import read_sources


def main(flags: Namespace) -> None:
    if not (flags.photos or flags.data or flags.workdir):
        raise InputError('no photos were given. Name a folder, as in: oicr review photos/ --classes "cat, dog"')
    training = _training(flags)
    checkpoints = [*map(_checkpoint, flags.ckpt)]
    options = Options(**{key.removeprefix("data."): value for key, value in data_settings(flags).items()})
    classes = [name for name in flags.classes.replace("\N{FULLWIDTH COMMA}", ",").split(",") if name.strip()]
    sources = read_sources(flags.photos, flags.data, options, classes)
    workdir = flags.workdir or workdirs.default_for(sources, flags.photos or flags.data)

    with workdirs.opened(workdir, sources, checkpoints, training) as session:
        server = Server(session, flags.port)
        console.say(f"Every edit is saved in {session.database.path}.")
        console.say(f"Open {server.link}")
        console.say("Press Ctrl-C to stop. The same command goes on where you left off.")

        opens_browser = not flags.no_browser and browser.has_screen()
        with (
            browser.showing(server.link, workdir) if opens_browser else contextlib.nullcontext(),
            contextlib.suppress(KeyboardInterrupt),  # that is how a review ends
        ):
            server.run()


def _training(flags: Namespace) -> Training:
    """Checked now, rather than when Learn is pressed an hour later."""
    configured(flags.config, flags.overrides)
    if flags.describe:
        files.check_file(Path(flags.describe).expanduser(), limits.YAML_BYTES)
    overrides = tuple(f"--config.{key}={text}" for key, text in flags.overrides.items())
    return Training(flags.config, flags.weights, flags.describe, overrides)


def _checkpoint(name: str) -> str:
    """Only its place is checked here. Loading it would hold the page up."""
    folder = Path(name).expanduser()
    if folder.exists():
        return str(folder)
    if not hub.is_hub_name(name) or folder.parts[0] == "runs":
        raise InputError(f"{name}: no such folder. Pass --ckpt a run's workdir, an export or its hub name.")
    return name
