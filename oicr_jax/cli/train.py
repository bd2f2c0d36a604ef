"""`oicr train`."""

import shlex
from argparse import Namespace

from oicr_jax.api import default_workdir
from oicr_jax.base import console, hosts
from oicr_jax.cli.settings import settings_from
from oicr_jax.config import load_config
from oicr_jax.recipes import fast_settings, run


def main(flags: Namespace) -> None:
    hosts.connect(flags.coordinator, flags.num_hosts, flags.host_id)
    config = load_config(flags.config)
    workdir = flags.workdir or default_workdir(config.name)
    fast = fast_settings(config, flags.config) if flags.fast else {}
    run.train(config, workdir, {**fast, **settings_from(flags)})

    checkpoint = shlex.quote(str(workdir))
    console.say(f"To see how good the detector is: oicr evaluate --ckpt {checkpoint}")
    console.say(f"To find objects in a folder of photos: oicr predict --ckpt {checkpoint} PHOTOS --out found")
