"""The keys and types of a JSON document, without its values."""

_TYPES = {bool: "flag", int: "number", float: "number", str: "text", list: "list", dict: "object"}


def shape(value, path=""):
    """The type at each path. A null says only that the key is there."""
    found = {path: _TYPES.get(type(value))}
    if isinstance(value, dict):
        parts = [shape(item, f"{path}.{key}") for key, item in value.items()]
    else:
        parts = [shape(item, f"{path}[]") for item in value] if isinstance(value, list) else []
    for part in parts:
        found |= {key: kind or found.get(key) for key, kind in part.items()}
    return found


def lost(released, document):
    """The released paths that a document lacks, or at which it has another type."""
    today = shape(document)
    return [
        path
        for path, kind in released.items()
        if path not in today or (kind and today[path] and kind != today[path])
    ]
