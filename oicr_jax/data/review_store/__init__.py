"""The SQLite file in which `oicr review` keeps what a person has said. docs/guides/review.md describes its tables."""
