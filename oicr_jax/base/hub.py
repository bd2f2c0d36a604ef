"""Files from the Hugging Face hub, through its client, its cache and its environment variables."""

import contextlib
import re
from collections.abc import Callable, Sequence
from http import HTTPStatus
from pathlib import Path

from oicr_jax.base import files, limits
from oicr_jax.base.errors import InputError, reading

INDEX_SUFFIX = ".index.json"  # model.safetensors.index.json lists the shards that stand in for model.safetensors

_Finder = Callable[[str, str | None], Path]  # from a file's name and a revision to its place in the cache


def is_hub_name(text: str) -> bool:
    return re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", text) is not None


def hub_folder(name: str, filenames: Sequence[str], revision: str | None = None, way_out: str = "") -> Path:
    """The cache's folder with those files of a model. It is named after their revision, a commit's hash.

    What is in the cache already is used without asking the hub. Without a `revision`, that is the one which any program
    on this machine downloaded last. So a run that must see the same weights again stores the folder's name.
    """
    if not is_hub_name(name):
        raise InputError(f"{name}: no such file or folder, and not a hub name like owner/model. Check the path.")
    if folder := cached_folder(name, filenames, revision):
        return folder

    import huggingface_hub  # late, as most commands do not need it

    def download(filename: str, revision: str | None) -> Path:
        try:
            return Path(str(huggingface_hub.hf_hub_download(name, filename, revision=revision)))
        except huggingface_hub.errors.RemoteEntryNotFoundError:
            raise _AbsentError(filename) from None

    try:
        return _gather(download, filenames, revision or None)
    except InputError:
        raise
    except Exception as error:  # the client raises its own errors, its HTTP library's and the system's
        way_out = way_out or (_into_the_cache(name, revision) if revision else by_hand(name, "--weights"))
        raise InputError(f"{name}: {_explanation(error, name, revision, way_out)}") from None


def cached_folder(name: str, filenames: Sequence[str], revision: str | None = None) -> Path | None:
    """What `hub_folder` gives, if the cache has every file. The hub is not asked."""
    import huggingface_hub

    def look_up(filename: str, revision: str | None) -> Path:
        path = huggingface_hub.try_to_load_from_cache(name, filename, revision=revision)
        if not isinstance(path, str):
            raise _AbsentError(filename)
        return Path(path)

    with contextlib.suppress(_AbsentError, ValueError, OSError):  # ValueError: not a name that the hub allows
        return _gather(look_up, filenames, revision or None)
    return None


def by_hand(name: str, flag: str) -> str:
    """It names no files, as which ones a model needs is known only once its config.json is read."""
    return (
        f"Check the name, or on a machine with a network run `hf download {name} --local-dir FOLDER`, copy that "
        f"folder here and pass {flag} FOLDER."
    )


def _into_the_cache(name: str, revision: str) -> str:
    """Only a stored detector asks for a revision, and no flag replaces its backbones."""
    from huggingface_hub import constants

    return (
        "On a machine with a network, export the detector with `oicr export --with-backbone`, and use that folder "
        f"here. Or run `hf download {name} --revision {revision} --cache-dir FOLDER` there, and copy what FOLDER "
        f"holds into {constants.HF_HUB_CACHE}."
    )


def shard_names(index: Path) -> list[str]:
    """The files beside an index that together hold its weights."""
    with reading(index, "an index of weight files", "Download it again."):
        names = sorted(set(files.read_json(index, limits.ANNOTATION_BYTES)["weight_map"].values()))
        if not names or not all(re.fullmatch(r"\w[\w.-]*\.safetensors", name) for name in names):
            raise ValueError("it must name .safetensors files in its own folder")
    return names


class _AbsentError(Exception):
    """The model has no file of this name."""


def _gather(find: _Finder, filenames: Sequence[str], revision: str | None) -> Path:
    for filename in filenames:
        folder = _whole_or_in_shards(find, filename, revision)
        revision = folder.name  # the rest comes from the same commit, even if the branch moves meanwhile
    return folder


def _whole_or_in_shards(find: _Finder, filename: str, revision: str | None) -> Path:
    try:
        return find(filename, revision).parent
    except _AbsentError:
        if not filename.endswith(".safetensors"):
            raise
    try:
        index = find(filename + INDEX_SUFFIX, revision)
    except _AbsentError:
        raise _AbsentError(filename) from None

    for shard in shard_names(index):
        find(shard, index.parent.name)
    return index.parent


def _explanation(error: Exception, name: str, revision: str | None, way_out: str) -> str:
    """Why a download failed, and what to do about it."""
    import huggingface_hub
    from huggingface_hub import constants, errors

    log_in = "run `hf auth login` or set HF_TOKEN"
    if isinstance(error, _AbsentError):
        return f"this model on the hub has no {error}, and other formats are not read. Check that it is the right one."
    if isinstance(error, errors.GatedRepoError):
        page = f"{constants.ENDPOINT}/{name}"
        return f"this model is gated. Ask for access at {page}. Once it is granted, {log_in} with that account."
    if isinstance(error, errors.RepositoryNotFoundError):  # the hub does not tell a stranger which of the two it is
        return f"not a folder, and the hub has no such public model. Check the name. If it is private, {log_in}."
    if isinstance(error, errors.RevisionNotFoundError):
        return f"the hub no longer has its revision {revision}. Copy that from a Hugging Face cache that has it."

    # The client wraps a refusal that it has no name for in an error about the connection.
    response = getattr(error, "response", None) or getattr(error.__cause__, "response", None)
    status = getattr(response, "status_code", None)
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return f"the hub refused access ({status}). With a token that may read this model, {log_in}. {way_out}"
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        return (
            "the hub has had too many requests from this machine (429). Wait a few minutes and run the same command "
            f"again. An account is allowed more: {log_in}."
        )
    if status and status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return f"the hub is out of service for now ({status}). Run the same command again later."

    cause = "offline mode is on" if huggingface_hub.is_offline_mode() else str(error).strip().partition("\n")[0]
    missing = f"its revision {revision} is not in" if revision else "not a folder, not in"
    return f"{missing} the Hugging Face cache, and it cannot be downloaded ({cause[:200].rstrip('.')}). {way_out}"
