"""Evaluates checkpoints on the splits that the paper uses or on one that is named."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ml_collections import ConfigDict

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.config import changed
from oicr_jax.data import prepare
from oicr_jax.data.example import UNSPLIT, Dataset
from oicr_jax.data.readers.source import Options
from oicr_jax.evaluation.paper import paper_figures
from oicr_jax.evaluation.summary import SplitResult
from oicr_jax.inference.dataset import detect_dataset
from oicr_jax.inference.predictor import Predictor


class _Split(NamedTuple):
    parts: list[Dataset]
    gives_ap: bool = True
    gives_corloc: bool = True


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
    config = _config_for(ensemble, data or ensemble.config.data.path, settings or {})
    splits = _choose_splits(config, split, ensemble, with_heads)

    # Every split is checked before the first is run.
    datasets = [_prepare(own.parts, config, ensemble, proposals) for own in splits]
    return [
        SplitResult(
            dataset,
            detect_dataset(ensemble, dataset, with_heads or (ensemble.has_names_head and own.gives_ap)),
            own.gives_ap,
            own.gives_corloc,
            paper=paper_figures(ensemble.members, dataset),
            threshold=config.test.score_threshold,
            boxed_photos=ensemble.boxed_photos,
        )
        for dataset, own in zip(datasets, splits, strict=True)
    ]


def _config_for(predictor: Predictor, data: str, settings: Mapping[str, str]) -> ConfigDict:
    values = {"data.path": data}
    if not _same_data(data, predictor.config.data.path):
        values |= {f"data.{name}": "" for name in Options._fields}
    return changed(predictor.config, {**values, **settings})


def _choose_splits(config: ConfigDict, name: str | None, predictor: Predictor, with_heads: bool) -> list[_Split]:
    splits = prepare.Splits(config.data, run_classes=",".join(predictor.classes))
    if name:
        return [_Split(splits.read(name))]

    test = splits.read(config.data.test_split, role="test", required=False)
    train = splits.read(config.data.train_split, role="train", required=not test)
    if not train:
        return [_Split(test)]

    if not test:
        is_own = _same_data(config.data.path, predictor.config.data.path)
        which = "the images that were trained on" if is_own else "all of its images"
        console.say(f"This data has no test split: the figures are for {which}.")
        return [_Split(train)]

    # Without boxes the training split gives no figure, only the report's doubted tags.
    if train[0].has_boxes or with_heads or predictor.is_quick_on_training_photos:
        return [_Split(test, gives_corloc=False), _Split(train, gives_ap=False)]
    return [_Split(test, gives_corloc=False)]


def _prepare(parts: list[Dataset], config: ConfigDict, predictor: Predictor, proposals: str | None) -> Dataset:
    workers = config.data.workers
    parts = [prepare.check_photos(prepare.with_classes(part, predictor.classes), workers) for part in parts]

    def with_proposals(path: str) -> Dataset:
        dataset = prepare.prepare(parts, changed(config, {"proposals.path": path}).proposals, workers)
        place = config.data.path if dataset.split == UNSPLIT else f"{config.data.path}, {dataset.split}"
        console.say(f"{place}: {len(dataset.examples)} images, with proposals from {path or predictor.box_source}")
        prepare.name_skipped(dataset.skipped)
        return dataset

    if proposals is None and (own := _own_proposals(predictor.config, config.data.path, parts[0].split)):
        try:
            return with_proposals(own)
        except InputError as error:
            console.warn(f"using {predictor.box_source}, as the run's own proposals do not serve here. {error}")
    return with_proposals(proposals or "")


def _own_proposals(trained: ConfigDict, data: str, split: str) -> str:
    """Where the run's proposals for this split may lie. One file serves one split; the others' lie beside it."""
    if not trained.proposals.path or not _same_data(data, trained.data.path):
        return ""

    stored = Path(trained.proposals.path)
    is_other_split = stored.is_file() and split not in (trained.data.train_split, UNSPLIT)
    return str(stored.parent if is_other_split else stored)


def _same_data(a: str, b: str) -> bool:
    """Whether two values of --data name the same images, as a devkit and the year inside it do."""
    first, second = sorted(Path(path).expanduser().resolve() for path in (a, b))
    return first == second or (second.parent == first and second.name.startswith("VOC20"))
