"""`oicr evaluate`."""

from argparse import Namespace

from oicr_jax.base.errors import InputError
from oicr_jax.cli.flags import data_settings
from oicr_jax.evaluation.output import Places, present
from oicr_jax.evaluation.result_files import evaluate_files
from oicr_jax.evaluation.summary import SplitResult


def main(flags: Namespace) -> None:
    if flags.ckpt:
        _evaluate_checkpoints(flags)
    elif flags.data and not flags.overrides:
        results = evaluate_files(flags.detections, flags.data, flags.split, bool(flags.report), data_settings(flags))
        _present(results, flags)
    else:
        raise InputError("--detections takes --data, for the annotations to score against, and no config.")


def _evaluate_checkpoints(flags: Namespace) -> None:
    # Imported here, as loading JAX would take as long as scoring result files does.
    from oicr_jax.base import hosts
    from oicr_jax.cli.settings import predictor_from
    from oicr_jax.evaluation.run import evaluate_detector

    hosts.connect(flags.coordinator, flags.num_hosts, flags.host_id)
    data = flags.overrides.pop("data.path", None)  # the checkpoint must keep the path that it was trained on
    results = evaluate_detector(
        predictor_from(flags),
        flags.data or data,
        flags.split,
        flags.proposals,
        bool(flags.report),
        data_settings(flags),
    )
    if hosts.is_first():
        _present(results, flags)


def _present(results: list[SplitResult], flags: Namespace) -> None:
    title = " + ".join(path.resolve().name for path in flags.ckpt or [flags.detections])
    home = flags.ckpt and flags.ckpt[0] / ("ensemble" if flags.ckpt[1:] else "")
    present(results, title, Places(flags.json, flags.report, flags.out), home)
