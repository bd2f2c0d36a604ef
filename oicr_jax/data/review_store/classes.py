"""A review's classes. A removed one is only hidden, so nothing that was said of it is lost."""

import sqlite3
from collections.abc import Sequence

from oicr_jax.base import console, limits
from oicr_jax.base.errors import InputError
from oicr_jax.base.text import fold, tidy


def add(sql: sqlite3.Connection, name: str) -> int:
    """Brings back the removed class of that name, if there is one."""
    name = _free_name(sql, name)
    (count,) = sql.execute("SELECT count(*) FROM classes WHERE NOT removed").fetchone()
    if count >= limits.CLASSES:
        raise InputError(f"One more class would be over the limit of {limits.CLASSES:,}.")

    removed = {fold(other): id_ for id_, other in sql.execute("SELECT id, name FROM classes WHERE removed ORDER BY id")}
    if class_id := removed.get(fold(name)):
        sql.execute("UPDATE classes SET name = ?, removed = 0 WHERE id = ?", (name, class_id))
        # A photo that was accepted meanwhile did not show the detector's boxes of this class.
        guessed = "SELECT photo FROM boxes WHERE class = ? AND score IS NOT NULL"
        sql.execute(f"UPDATE photos SET accepted = 0 WHERE id IN ({guessed})", (class_id,))
        return int(class_id)

    renamed_id = _by_first_name(sql).get(fold(name))
    added = sql.execute("INSERT INTO classes (name, first_name) VALUES (?, ?)", (name, name))
    assert added.lastrowid is not None
    if renamed_id:
        _hand_over(sql, renamed_id, added.lastrowid)
    return added.lastrowid


def rename(sql: sqlite3.Connection, class_id: int, name: str) -> None:
    name = _free_name(sql, name, class_id)
    if not sql.execute("UPDATE classes SET name = ? WHERE id = ? AND NOT removed", (name, class_id)).rowcount:
        raise InputError("This class has been removed.")


def remove(sql: sqlite3.Connection, class_id: int) -> None:
    sql.execute("UPDATE classes SET removed = 1 WHERE id = ?", (class_id,))


def ids_for(sql: sqlite3.Connection, names: Sequence[str]) -> dict[str, int]:
    """The class that each name of --data or --classes means. It is added if it is new, and stays removed if it was."""
    known = ids_by_name(sql)
    current = {id_: fold(name) for id_, name in sql.execute("SELECT id, name FROM classes")}
    listed = {*map(fold, names)}

    for name in names:
        class_id = known.get(fold(name))
        # A list that has both the first and the present name of a class means two classes.
        is_namesake = class_id in current and fold(name) not in current.values() and current[class_id] in listed
        if class_id is None or is_namesake:
            known[fold(name)] = add(sql, name)
    return {name: known[fold(name)] for name in names}


def ids_by_name(sql: sqlite3.Connection) -> dict[str, int]:
    """By folded name. A renamed class still answers to its first name, which the user's table and commands have."""
    ids: dict[str, int] = {}
    for removed in (True, False):
        rows = sql.execute("SELECT id, name, first_name FROM classes WHERE removed = ? ORDER BY id", (removed,))
        classes = rows.fetchall()
        ids |= {fold(name): class_id for class_id, name, _ in classes}
        ids |= {fold(first_name): class_id for class_id, _, first_name in classes}
    return ids


def _by_first_name(sql: sqlite3.Connection) -> dict[str, int]:
    return {fold(name): id_ for id_, name in sql.execute("SELECT id, first_name FROM classes ORDER BY id")}


def _hand_over(sql: sqlite3.Connection, old_id: int, new_id: int) -> None:
    """A new class takes the name that another was renamed from, and with it what --data says of that name."""
    (in_data,) = sql.execute("SELECT in_data FROM classes WHERE id = ?", (old_id,)).fetchone()
    sql.execute("UPDATE classes SET in_data = ? WHERE id = ?", (in_data, new_id))
    sql.execute("UPDATE classes SET first_name = name, in_data = 0 WHERE id = ?", (old_id,))
    sql.execute("UPDATE data_tags SET class = ? WHERE class = ?", (new_id, old_id))


def _free_name(sql: sqlite3.Connection, name: str, own_id: int | None = None) -> str:
    """`name` tidied, if it is fit for a class and no other class has it."""
    name = console.printable(tidy(name))
    if not name:
        raise InputError("A class needs a name.")
    if len(name) > limits.CLASS_NAME_CHARACTERS:
        raise InputError(f"A class's name is over the limit of {limits.CLASS_NAME_CHARACTERS} characters. Shorten it.")
    for class_id, other in sql.execute("SELECT id, name FROM classes WHERE NOT removed"):
        if class_id != own_id and fold(other) == fold(name):
            raise InputError(f'There is already a class called "{other}". Choose another name.')
    return name
