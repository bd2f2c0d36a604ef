"""The SQLite file in which `oicr review` keeps what a person has said. docs/review.md describes its tables."""
