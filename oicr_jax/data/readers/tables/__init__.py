"""Reads tables. reader.py makes entries of their rows, and the other files each answer one question for it."""
