"""Changes and boxes as the page sends them and is sent them. A malformed value raises a builtin error."""

import math
from typing import Any

from oicr_jax.data.review_store.edits import Answers, Box, Change

Fields = dict[str, Any]


def read_change(fields: Fields) -> Change:
    return Change(typed(fields["photo"], int), _read_answers(fields["before"]), _read_answers(fields["after"]))


def change_fields(change: Change) -> Fields:
    return {"photo": change.photo_id, "before": answers_fields(change.before), "after": answers_fields(change.after)}


def answers_fields(answers: Answers) -> Fields:
    boxes = None if answers.boxes is None else [box._asdict() for box in answers.boxes]
    return {"verdicts": answers.verdicts, "boxes": boxes, "accepted": answers.accepted}


def read_box(fields: Fields) -> Box:
    x1, y1, x2, y2 = (number(fields[corner]) for corner in ("x1", "y1", "x2", "y2"))
    score = None if fields["score"] is None else number(fields["score"])
    return Box(typed(fields["id"], str), typed(fields["class_id"], int), x1, y1, x2, y2, score)


def number(value: object) -> float:
    result = float(typed(value, int | float))
    if not math.isfinite(result):
        raise ValueError(f"{value} is not a number")
    return result


def typed(value: object, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"a value is a {type(value).__name__}")
    return value


def _read_answers(fields: Fields) -> Answers:
    verdicts = typed(typed(fields, dict).get("verdicts", {}), dict)
    boxes = fields.get("boxes")
    return Answers(
        verdicts={int(class_id): typed(present, bool | None) for class_id, present in verdicts.items()},
        boxes=None if boxes is None else [*map(read_box, boxes)],
        accepted=typed(fields.get("accepted", False), bool),
    )
