"""What the page can ask and change. Photos are asked for by their ids, so no request ever names a file."""

import json
import sqlite3
from collections.abc import Awaitable, Callable

import numpy as np
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from oicr_jax.base.errors import InputError
from oicr_jax.data.photos import read_photo
from oicr_jax.data.review_store import classes, edits
from oicr_jax.data.review_store.database import StorageError
from oicr_jax.inference import drawing
from oicr_jax.review import editing, finishing, learning, queues, suggestions
from oicr_jax.review.jobs import shown
from oicr_jax.review.messages import Fields, number, read_box, read_change, typed
from oicr_jax.review.session import Session
from oicr_jax.review.summary import summarise

_LONGEST_SIDES = {"tile": 480, "screen": 2000, "zoomed": 8000}  # in pixels


def routes(session: Session) -> list[Route]:
    """A handler gets the fields of a request's path, query and body together."""
    table: list[tuple[str, str, Callable[[Session, Fields], object]]] = [
        ("GET", "/state", lambda session, _: summarise(session)),
        ("POST", "/classes", _add_class),
        ("PUT", "/classes/{class:int}", _rename_class),
        ("DELETE", "/classes/{class:int}", _remove_class),
        ("GET", "/classes/{class:int}/{view}", _tag_grid),
        ("POST", "/edits", _edit),
        ("PUT", "/one-class", lambda session, fields: session.change_setting("one_class", typed(fields["on"], bool))),
        ("GET", "/queue/{view}", lambda session, fields: queues.photos_to_correct(session.labels, fields["view"])),
        ("GET", "/photos/{photo:int}", lambda session, fields: editing.photo_fields(session, fields["photo"])),
        ("GET", "/photos/{photo:int}/{size}.jpg", _picture),
        ("POST", "/photos/{photo:int}/candidates", _candidates),
        ("POST", "/guesser", lambda session, _: session.update_guesser()),
        ("PUT", "/detector", _choose_detector),
        ("POST", "/learn", lambda session, _: learning.start(session)),
        ("GET", "/export", _export_commands),
        ("POST", "/export", lambda session, fields: finishing.start(session, fields["format"], fields["name"])),
        ("POST", "/cancel", lambda session, _: session.cancel_job()),
    ]
    return [Route(f"/api{path}", _endpoint(session, handler), methods=[method]) for method, path, handler in table]


def _endpoint(session: Session, handler: Callable[[Session, Fields], object]) -> Callable[..., Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        try:
            body = json.loads(await request.body() or "{}")
            fields = {**request.query_params, **body, **request.path_params}
            if "photo" in fields and not session.has_photo(fields["photo"]):
                raise HTTPException(404)
            result = await run_in_threadpool(handler, session, fields)
        except StorageError as error:
            return _json({"error": str(error)}, 507)
        except InputError as error:
            return _json({"error": str(error)}, 422)
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            return _json({"error": "The request is not one that the page makes. Reload the page."}, 400)
        return result if isinstance(result, Response) else _json(result)

    return endpoint


def _json(value: object, status: int = 200) -> Response:
    """In ASCII, which also carries a file's name that is not valid Unicode."""
    return Response(json.dumps(value), status, media_type="application/json")


def _add_class(session: Session, fields: Fields) -> Fields:
    return {"id": _edit_classes(session, fields, lambda sql: classes.add(sql, typed(fields["name"], str)))}


def _rename_class(session: Session, fields: Fields) -> None:
    _edit_classes(session, fields, lambda sql: classes.rename(sql, fields["class"], typed(fields["name"], str)))


def _remove_class(session: Session, fields: Fields) -> None:
    _edit_classes(session, fields, lambda sql: classes.remove(sql, fields["class"]))


def _edit_classes(session: Session, fields: Fields, make: Callable[[sqlite3.Connection], object]) -> object:
    with session.database.transaction(writes=True) as sql:
        outcome = edits.once(sql, typed(fields["edit"], str), lambda: make(sql))
    session.update_guesser()
    return outcome


def _tag_grid(session: Session, fields: Fields) -> list[Fields]:
    labels = session.labels
    column = labels.class_ids.tolist().index(fields["class"])
    return queues.tag_grid(labels, session.guesses, column, fields["view"], session.detectors.in_use.number)


def _edit(session: Session, fields: Fields) -> Fields:
    return editing.edit(session, typed(fields["edit"], str), [*map(read_change, fields["changes"])])


def _picture(session: Session, fields: Fields) -> Response:
    """Decoded as the detector decodes it, so that boxes fit whatever the file's format and rotation."""
    side = _LONGEST_SIDES[fields["size"]]
    if (file := session.file(fields["photo"])) is None:
        raise InputError(editing.GONE)
    pixels = drawing.thumbnail(read_photo(file, side), side)
    return Response(drawing.jpeg(pixels), media_type="image/jpeg", headers={"Cache-Control": "private, max-age=86400"})


def _candidates(session: Session, fields: Fields) -> list[Fields]:
    guess = session.guesses.by_photo.get(fields["photo"])
    if guess is None:
        return []
    present = np.array([(box.x1, box.y1, box.x2, box.y2) for box in map(read_box, fields["boxes"])]).reshape(-1, 4)
    offered = suggestions.candidates(guess, session.labels, number(fields["x"]), number(fields["y"]), present)
    return [box._asdict() for box in offered]


def _choose_detector(session: Session, fields: Fields) -> None:
    round_ = {round_.number: round_ for round_ in session.detectors.rounds}[fields["number"]]
    if not session.detectors.is_there(round_):
        raise InputError(f"The folder of {round_.title} is gone.")
    session.choose_detector(round_.number)


def _export_commands(session: Session, fields: Fields) -> list[str]:
    return [*map(shown, finishing.plan(session, fields["format"], fields["name"]).steps.values())]
