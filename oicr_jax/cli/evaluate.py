"""`oicr evaluate`."""

from argparse import Namespace

from oicr_jax.cli.flags.common import check_names
from oicr_jax.cli.flags.reading import data_settings
from oicr_jax.evaluation.evaluate import evaluate


def main(flags: Namespace) -> None:
    check_names(flags)
    if not flags.detections:
        from oicr_jax.base import hosts  # late, as scoring result files needs no JAX

        hosts.connect(flags.coordinator, flags.num_hosts, flags.host_id)

    evaluate(
        flags.ckpt,
        flags.data,
        flags.split,
        classes=flags.classes,
        describe=flags.describe,
        weights=flags.weights,
        detections=flags.detections,
        proposals=flags.proposals,
        fast=flags.fast,
        tile=flags.tile,
        json=flags.json,
        report=flags.report,
        out=flags.out,
        settings=flags.overrides | data_settings(flags),
    )
