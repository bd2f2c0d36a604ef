"""Runs a detector over photos and videos, and adds what it finds to a folder as it goes."""

import contextlib
import itertools
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from oicr_jax.base import console, hosts
from oicr_jax.base.cache import arrays_digest, digest
from oicr_jax.base.code import code_digest
from oicr_jax.base.ledger import Ledger
from oicr_jax.config import recipe
from oicr_jax.data.boxes import CheckedPhotos
from oicr_jax.inference.predictor import Predictor
from oicr_jax.inference.stream import Stream
from oicr_jax.labelling import checks, migration, packages, people, report, sharing
from oicr_jax.labelling.exports import megadetector
from oicr_jax.labelling.folder import Folder, locked
from oicr_jax.labelling.inputs import Inputs, file_items
from oicr_jax.labelling.items import Failure, Item, by_stem, dated
from oicr_jax.labelling.journal import Job
from oicr_jax.labelling.labeller import Labeller
from oicr_jax.labelling.layout import COMMAND, Layout
from oicr_jax.labelling.overview import Overview
from oicr_jax.labelling.packages import Package
from oicr_jax.labelling.results import Results, publish, season_of
from oicr_jax.labelling.shelf import Shelf
from oicr_jax.labelling.sources import Source, find_sources
from oicr_jax.labelling.staging import Staging
from oicr_jax.labelling.tags import Tags
from oicr_jax.labelling.work import Request, Work


class Summary(NamedTuple):
    """Of the photos that the run named, but for `earlier`."""

    photos: int
    frames: int
    boxes: int
    failed: int
    checked: int  # the photos whose boxes are a person's
    earlier: int  # the other photos and frames that the results cover
    overview: Overview  # of all that the results cover
    megadetector_folder: Path | None  # where the paths in that format start, if it was written


def predict(
    ensemble: Predictor,
    arguments: Sequence[Path],
    out: Path,
    request: Request | None = None,
    threshold: float | None = None,
    tags: Tags | None = None,
    boxes: CheckedPhotos | None = None,
) -> Summary | None:
    """Labels what `out` still lacks. Only the first host needs `tags` and `boxes`, and only it gets a summary."""
    request = request or Request()
    threshold = ensemble.config.test.score_threshold if threshold is None else threshold
    layout = Layout(out)
    stream = Stream(ensemble)
    job = _job(ensemble, threshold)
    command = digest(job, request, [*map(str, arguments)])
    if not hosts.is_first():
        _help_first_host(stream, job, layout, command)
        return None

    arguments = [*map(packages.folder_of, arguments)]
    package = packages.among(arguments)
    sources = find_sources(arguments) if arguments else [Source(own.photo, own.photo) for own in (tags or {}).values()]
    with locked(layout) as folder:
        sharing.check_hosts_agree(command, layout)
        inputs = _inputs(folder, sources, request, tags, package, ensemble.classes)
        if boxes is not None:
            inputs.add_boxes(boxes)
        classes = inputs.classes(ensemble.classes)

        folder.remember(request.event_gap, request.blurs)
        work = Work(folder, inputs, job._replace(blurs=folder.plan.blurs), request, package)
        checks.settle(work)
        sharing.from_first([*classes])
        done = _label(work, Labeller(stream, classes, job, layout, folder.staging), classes)

        results = Results(folder, by_stem(work.covered(done)), classes)
        season = season_of(work, results)
        overview = Overview(season)
        if done:  # or else the folder stays as it was
            publish(work, results, season, report.page(overview, folder.plan.event_gap))
        hosts.barrier()
        base = megadetector.base_folder(season) if megadetector.NAME in work.formats else None
        return _summary(Results(folder, done, classes), inputs, overview, base)


def _job(ensemble: Predictor, threshold: float) -> Job:
    members = [(arrays_digest(m.weights), recipe(m.config), m.config.model.preprocessing) for m in ensemble.members]
    job = Job.of(ensemble.classes, (members, ensemble.settings), code_digest(), float(threshold))
    return job._replace(faintest_person=people.faintest_score(ensemble))


def _help_first_host(stream: Stream, job: Job, layout: Layout, command: str) -> None:
    sharing.check_hosts_agree(command, layout)
    classes = tuple(sharing.from_first([]))  # they come once the folder is ready
    with contextlib.closing(Ledger(layout.folder, COMMAND)) as written:
        for _ in sharing.shared(Labeller(stream, classes, job, layout, Staging(layout, written)), []):
            pass
    hosts.barrier()  # at its exit JAX waits only minutes for the first host, which has the exports to write


def _inputs(
    folder: Folder,
    sources: Collection[Source],
    request: Request,
    tags: Tags | None,
    package: Package | None,
    classes: Sequence[str],
) -> Inputs:
    files = file_items(sources, folder.layout.folder, tags)
    if package:
        package.describe(files)
    if folder.plan.format_version == 1 and not folder.journal:
        folder.journal.start_from(migration.entries_of_version_1(folder.layout, folder.written, files, classes))

    inputs = Inputs(files, (entry.item for entry in folder.journal), request.replaces)
    if not request.replaces:
        checks.check_can_add(folder, inputs)

    folder.choose_root(sources, request.replaces)
    inputs.name(sources, folder.root, folder.corrections.hold_name, request.every)
    return inputs


def _label(work: Work, labeller: Labeller, classes: Sequence[str]) -> Shelf[Item]:
    """Fills the journal, and gives this run's items that have a result. The next run tries the others again."""
    inputs = work.inputs
    done = by_stem(inputs.items.values())
    left = by_stem(filter(work.task, inputs.items.values())).values()
    if len(left) < len(done):
        console.say(f"Resuming: {len(done) - len(left)} of {len(done)} are done.")
    if any((entry := work.folder.journal.of(item)) and entry.job != work.job for item in left):
        console.say(f"Replacing the results of another detector, threshold or release in {work.folder.layout.folder}.")

    earlier = by_stem(filter(work.earlier_task, inputs.others.values())).values()
    items = itertools.chain(left, earlier)
    tasks, sent = itertools.tee(filter(None, itertools.chain(map(work.task, left), map(work.earlier_task, earlier))))
    with console.progress("Detecting", len(done) + len(earlier), len(done) - len(left)) as advance:
        for item, task, result in zip(items, tasks, sharing.shared(labeller, sent), strict=True):
            if isinstance(result, str):
                console.warn(f"skipped {result}")
                inputs.failed[item.place] = Failure(dated(item), result)
                done.pop(item.stem, None)
            else:
                if item.stem in done:
                    item = done[item.stem] = dated(item._replace(content=result["content"]))
                work.folder.add(work.entry(item, task, result), classes)
            advance()
    return done


def _summary(done: Results, inputs: Inputs, overview: Overview, megadetector_folder: Path | None) -> Summary:
    frames = sum(item.frame is not None for item in done.items.values())
    return Summary(
        photos=len(done.items) - frames,
        frames=frames,
        boxes=sum(len(prediction.found) for prediction in done),
        failed=len(inputs.failed),
        checked=sum(item.drawn is not None for item in done.items.values()),
        earlier=len(inputs.others),
        overview=overview,
        megadetector_folder=megadetector_folder,
    )
