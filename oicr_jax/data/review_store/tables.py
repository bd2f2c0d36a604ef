"""The tables of today's format."""

import sqlite3

FORMAT_VERSION = 2

_TABLES = """
CREATE TABLE root (relative BLOB NOT NULL, absolute BLOB NOT NULL);
CREATE TABLE folders (path BLOB PRIMARY KEY);
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE classes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL,
    first_name TEXT NOT NULL,
    in_data INTEGER NOT NULL DEFAULT 0,
    removed INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE photos (
    id INTEGER PRIMARY KEY,
    path BLOB NOT NULL,
    bytes INTEGER,
    stamp TEXT,
    digest TEXT,
    pixels TEXT,
    missing INTEGER NOT NULL DEFAULT 0,
    in_data INTEGER NOT NULL DEFAULT 0,
    stratum INTEGER,
    held_out INTEGER NOT NULL DEFAULT 0,
    edited INTEGER NOT NULL DEFAULT 0,
    accepted INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX photos_by_stratum ON photos (stratum);
CREATE TABLE data_tags (
    photo INTEGER NOT NULL REFERENCES photos,
    class INTEGER NOT NULL REFERENCES classes,
    PRIMARY KEY (photo, class)
);
CREATE TABLE verdicts (
    photo INTEGER NOT NULL REFERENCES photos,
    class INTEGER NOT NULL REFERENCES classes,
    present INTEGER NOT NULL,
    round INTEGER NOT NULL,
    PRIMARY KEY (photo, class)
);
CREATE TABLE boxes (
    photo INTEGER NOT NULL REFERENCES photos,
    id TEXT NOT NULL,
    class INTEGER NOT NULL REFERENCES classes,
    x1 REAL NOT NULL,
    y1 REAL NOT NULL,
    x2 REAL NOT NULL,
    y2 REAL NOT NULL,
    score REAL,
    PRIMARY KEY (photo, id)
);
CREATE TABLE rounds (number INTEGER PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE edits (id TEXT PRIMARY KEY, outcome TEXT NOT NULL)
"""


def create(sql: sqlite3.Connection) -> None:
    for statement in _TABLES.split(";"):
        sql.execute(statement)
    sql.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
