"""Evaluates checkpoints on the splits that the paper uses or on one that is named."""

from collections.abc import Mapping
from pathlib import Path

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.config import changed
from oicr_jax.data import prepare
from oicr_jax.data.example import Dataset
from oicr_jax.data.readers.source import Options
from oicr_jax.evaluation.paper import paper_figures
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.inference.dataset import detect_dataset
from oicr_jax.inference.predictor import Predictor


def evaluate_detector(
    ensemble: Predictor,
    data: str | None = None,
    split: str | None = None,
    proposals: str | None = None,
    with_heads: bool = False,
    settings: Mapping[str, str] | None = None,
) -> list[SplitResult]:
    """With no `split`: AP on the test split and CorLoc on the training split.

    `settings` are config keys that say how to read the data. The run's own serve its own data only.
    """
    path = data or ensemble.config.data.path
    is_own = _same_data(path, ensemble.config.data.path)
    unset = {} if is_own else {f"data.{name}": "" for name in Options._fields}
    config = changed(ensemble.config, {"data.path": path, **unset, **(settings or {})})
    splits = prepare.Splits(config.data)
    if split:
        plan = [(splits.read(split), True, True)]
    else:
        test = splits.read(config.data.test_split, role="test", required=False)
        train = splits.read(config.data.train_split, role="train", required=not test)
        if not test:
            which = "the images that were trained on" if is_own else "all of its images"
            console.say(f"This data has no test split: the figures are for {which}.")
            plan = [(train, True, True)]
        else:
            # Without boxes the training split gives no figure, only the report's doubted tags.
            with_train = train and (train[0].has_boxes or with_heads or ensemble.is_quick_on_training_photos)
            plan = [(test, True, not train)] + ([(train, False, True)] if with_train else [])

    # Every split is checked before the first is run.
    datasets = [_prepare(parts, config, ensemble, proposals) for parts, _, _ in plan]
    results = []
    for dataset, (_, gives_ap, gives_corloc) in zip(datasets, plan, strict=True):
        detections = detect_dataset(ensemble, dataset, with_heads)
        paper, threshold = paper_figures(ensemble.members, dataset), config.test.score_threshold
        results.append(SplitResult(dataset, detections, gives_ap, gives_corloc, paper, threshold))
    return results


def _prepare(parts: list[Dataset], config: ConfigDict, ensemble: Predictor, proposals: str | None) -> Dataset:
    parts = [prepare.check_photos(prepare.with_classes(part, ensemble.classes), config.data.workers) for part in parts]
    trained, dataset, source = ensemble.config, None, proposals or ""
    method = ensemble.box_source

    def with_proposals(path: str) -> Dataset:
        return prepare.prepare(parts, changed(config, {"proposals.path": path}).proposals, config.data.workers)

    if proposals is None and trained.proposals.path and _same_data(config.data.path, trained.data.path):
        stored = Path(trained.proposals.path)
        is_other_split = stored.is_file() and parts[0].split not in (trained.data.train_split, "all")
        own = str(stored.parent if is_other_split else stored)
        try:
            dataset, source = with_proposals(own), own
        except InputError as error:
            console.warn(f"using {method}, as the run's own proposals do not serve here. {error}")
    dataset = dataset or with_proposals(source)
    count = len(dataset.examples)
    console.say(f"{dataset.title}: {count} images, with proposals from {source or method}")
    prepare.name_skipped(dataset.skipped)
    return dataset


def _same_data(a: str, b: str) -> bool:
    """Whether two values of --data name the same images, as a devkit and the year inside it do."""
    first, second = sorted((Path(a).resolve(), Path(b).resolve()))
    return first == second or (second.parent == first and second.name.startswith("VOC20"))
