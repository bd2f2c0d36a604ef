"""Brings a store of format 1 to today's. No other code knows of that format."""

import json
import sqlite3

from oicr_jax.data.review_store import settings, tables

_OLD_TABLES = ("boxes", "verdicts", "data_tags", "photos", "classes", "root", "rounds")  # each before those it names

# Format 1 gave a photo its turn to be kept out when it was accepted. The others still have theirs to come.
_COPIES = """
INSERT INTO root SELECT relative, absolute FROM old_root;
INSERT INTO classes (id, name, first_name, in_data) SELECT id, name, first_name, in_data FROM old_classes;
DELETE FROM sqlite_sequence WHERE name = 'classes';
UPDATE sqlite_sequence SET name = 'classes' WHERE name = 'old_classes';
INSERT INTO photos (id, path, bytes, missing, in_data, stratum, held_out, edited, accepted)
    SELECT id, path, bytes, missing, in_data,
        CASE WHEN held_out OR turn IS NOT NULL THEN -1 END,
        held_out, revision > 0, accepted
    FROM old_photos;
INSERT INTO data_tags SELECT photo, class FROM old_data_tags;
INSERT INTO verdicts SELECT photo, class, present, round FROM old_verdicts;
INSERT INTO boxes SELECT photo, 'old-' || rowid, class, x1, y1, x2, y2, score FROM old_boxes ORDER BY rowid
"""


def upgrade(sql: sqlite3.Connection) -> None:
    for table in _OLD_TABLES:
        sql.execute(f"ALTER TABLE {table} RENAME TO old_{table}")
    tables.create(sql)

    for statement in _COPIES.split(";"):
        sql.execute(statement)
    folders = {path.rpartition(b"/")[0] or b"." for (path,) in sql.execute("SELECT path FROM photos")}
    sql.executemany("INSERT INTO folders VALUES (?)", [(folder,) for folder in sorted(folders)])
    _copy_rounds(sql)

    for table in _OLD_TABLES:
        sql.execute(f"DROP TABLE old_{table}")


def _copy_rounds(sql: sqlite3.Connection) -> None:
    """Each round replaced the one before it, and was compared with that one on boxes."""
    records = [json.loads(record) for (record,) in sql.execute("SELECT record FROM old_rounds ORDER BY number")]
    numbers = [record["number"] for record in records]
    for record, earlier in zip(records, [0, *numbers], strict=False):
        if measured := record["measured"]:
            measured |= {"by": "boxes" if "classes" in measured else None, "against": earlier}
        sql.execute("INSERT INTO rounds VALUES (?, ?)", (record["number"], json.dumps(record)))

    settings.write(sql, "chosen", numbers)
    settings.write(sql, "given", [record["number"] for record in records if record["is_given"]][-1:])
