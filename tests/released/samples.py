"""The released samples, and what it means to have kept one."""

from pathlib import Path

V1 = Path(__file__).parent / "v1"
INTERFACES = V1.with_name("v1-interfaces")
COMMIT = "c8ad90b"


def assert_kept(written, read, place="the file"):
    """Every key and value that was written is in what was read."""
    if isinstance(written, dict):
        for key, value in written.items():
            part = read[key] if isinstance(read, dict) else getattr(read, key)
            assert_kept(value, part, key)
    elif isinstance(written, list):
        for value, part in zip(written, read, strict=True):
            assert_kept(value, part, place)
    elif isinstance(written, str):
        assert written == (read.name if isinstance(read, Path) else str(read)), place
    else:
        assert written == read, place
