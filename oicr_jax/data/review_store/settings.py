"""The few single values that a review remembers, as JSON by name."""

import json
import sqlite3
from typing import Any


def read(sql: sqlite3.Connection, name: str, default: Any) -> Any:
    row = sql.execute("SELECT value FROM settings WHERE name = ?", (name,)).fetchone()
    return json.loads(row[0]) if row else default


def write(sql: sqlite3.Connection, name: str, value: object) -> None:
    sql.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, json.dumps(value)))
