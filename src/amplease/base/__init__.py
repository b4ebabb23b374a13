"""Errors, files, text, TOML and its schema. Nothing here knows of batteries, or needs numpy."""
