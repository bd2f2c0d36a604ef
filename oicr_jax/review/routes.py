"""What the page can ask and change. Photos are asked for by their ids, so no request ever names a file."""

import json
import math
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from oicr_jax.base import console
from oicr_jax.base.errors import InputError
from oicr_jax.data.photos import read_photo
from oicr_jax.data.review_store import edits
from oicr_jax.data.review_store.database import StorageError
from oicr_jax.data.review_store.labels import NO_VERDICT, UNJUDGED
from oicr_jax.inference import drawing
from oicr_jax.review import finishing, learning, queues, suggestions
from oicr_jax.review.jobs import shown
from oicr_jax.review.session import Session
from oicr_jax.review.summary import summarise

_LONGEST_SIDES = {"tile": 480, "screen": 2000, "zoomed": 8000}  # in pixels

Fields = dict[str, Any]  # those of a request's path, query and body together


def routes(session: Session) -> list[Route]:
    table: list[tuple[str, str, Callable[[Session, Fields], object]]] = [
        ("GET", "/state", lambda session, _: summarise(session)),
        ("POST", "/classes", _add_class),
        ("PUT", "/classes/{class:int}", _rename_class),
        ("DELETE", "/classes/{class:int}", _remove_class),
        ("GET", "/classes/{class:int}/{view}", _tag_grid),
        ("POST", "/tags", _judge),
        ("GET", "/queue/{view}", lambda session, fields: queues.photos_to_correct(session.labels, fields["view"])),
        ("GET", "/photos/{photo:int}", _photo),
        ("PUT", "/photos/{photo:int}", _save_boxes),
        ("GET", "/photos/{photo:int}/{size}.jpg", _picture),
        ("POST", "/photos/{photo:int}/candidates", _candidates),
        ("POST", "/guesser", lambda session, _: session.update_guesser()),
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
            if "photo" in fields and fields["photo"] not in session.rows:
                raise HTTPException(404)
            result = await run_in_threadpool(handler, session, fields)
        except edits.ConflictError:
            return _json({"error": "This photo has been changed in another tab."}, 409)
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
    class_id = edits.add_class(session.database, _typed(fields["name"], str))
    session.update_guesser()
    return {"id": class_id}


def _rename_class(session: Session, fields: Fields) -> None:
    edits.rename_class(session.database, fields["class"], _typed(fields["name"], str))
    session.update_guesser()


def _remove_class(session: Session, fields: Fields) -> None:
    edits.remove_class(session.database, fields["class"])
    session.update_guesser()


def _tag_grid(session: Session, fields: Fields) -> list[Fields]:
    labels = session.labels
    column = labels.class_ids.tolist().index(fields["class"])
    return queues.tag_grid(labels, session.guesses.by_photo, column, fields["view"], session.round_number)


def _judge(session: Session, fields: Fields) -> list[edits.Verdict]:
    """Gives the verdicts that would undo these."""
    verdicts = [
        edits.Verdict(_typed(photo_id, int), _typed(class_id, int), _typed(present, bool | None))
        for photo_id, class_id, present in fields["verdicts"]
    ]
    return edits.judge(session.database, verdicts, session.round_number)


def _photo(session: Session, fields: Fields) -> Fields:
    """Its saved boxes, or the detector's if none were ever saved."""
    photo_id = fields["photo"]
    labels = session.labels
    row = session.rows[photo_id]
    session.guesser.hurry([photo_id])

    is_guessing = session.guesser.will_guess(photo_id)
    guess = session.guesses.by_photo.get(photo_id)
    boxes, accepted, revision = edits.read_boxes(session.database, photo_id)
    if guess and not revision:
        boxes = suggestions.suggested(guess, labels, row)

    tags = zip(labels.class_ids.tolist(), labels.tags[row].tolist(), labels.verdict_rounds[row].tolist(), strict=True)
    return {
        "id": photo_id,
        "name": console.printable(labels.paths[row]),
        "boxes": [box._asdict() for box in boxes],
        "revision": revision,
        "checked": accepted and bool(labels.checked[row]),
        "keptOut": bool(labels.held_out[row]),
        "guessing": is_guessing,
        "tags": [
            {"class_id": class_id, "tag": None if tag == UNJUDGED else bool(tag), "own": round_ != NO_VERDICT}
            for class_id, tag, round_ in tags
        ],
    }


def _save_boxes(session: Session, fields: Fields) -> Fields:
    edited = edits.Boxes(
        boxes=[*map(_box, fields["boxes"])],
        accepted=_typed(fields["accepted"], bool),
        revision=_typed(fields["revision"], int),
    )
    seen_classes = [_typed(class_id, int) for class_id in fields["classes"]]
    return {"revision": edits.save_boxes(session.database, fields["photo"], edited, seen_classes, session.round_number)}


def _picture(session: Session, fields: Fields) -> Response:
    """Decoded as the detector decodes it, so that boxes fit whatever the file's format and rotation."""
    side = _LONGEST_SIDES[fields["size"]]
    pixels = drawing.thumbnail(read_photo(session.file(fields["photo"]), side), side)
    return Response(drawing.jpeg(pixels), media_type="image/jpeg", headers={"Cache-Control": "private, max-age=86400"})


def _candidates(session: Session, fields: Fields) -> list[Fields]:
    guess = session.guesses.by_photo.get(fields["photo"])
    if guess is None:
        return []
    present = np.array([_box(box)[1:5] for box in fields["boxes"]]).reshape(-1, 4)
    offered = suggestions.candidates(guess, session.labels, _number(fields["x"]), _number(fields["y"]), present)
    return [box._asdict() for box in offered]


def _export_commands(session: Session, fields: Fields) -> list[str]:
    return [shown(step.arguments) for step in finishing.steps(session, fields["format"], fields["name"])]


def _box(values: Fields) -> edits.Box:
    x1, y1, x2, y2 = (_number(values[corner]) for corner in ("x1", "y1", "x2", "y2"))
    score = None if values["score"] is None else _number(values["score"])
    return edits.Box(_typed(values["class_id"], int), x1, y1, x2, y2, score)


def _number(value: object) -> float:
    number = float(_typed(value, int | float))
    if not math.isfinite(number):
        raise ValueError(f"{value} is not a number")
    return number


def _typed(value: object, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"a value is a {type(value).__name__}")
    return value
