"""Making a link's key, and naming one without showing it."""

import hashlib
import secrets
from pathlib import Path

from amplease.base.errors import InputError
from amplease.base.files import replacing

KEY_BYTES = 32


def new_key() -> bytes:
    return secrets.token_bytes(KEY_BYTES)


def fingerprint(key: bytes) -> str:
    """Short enough to compare by eye between two Pis."""
    return hashlib.sha256(b"amplease key fingerprint\0" + key).hexdigest()[:8]


def write_key(path: Path, key: bytes, *, replace: bool) -> None:
    """Only its owner can read the file, from its first moment."""
    with replacing(path) as scratch:
        if path.is_file() and not replace:
            raise InputError(
                f"{path}: exists, and a new key locks out every LMS that has the old one; "
                "--force replaces it"
            )
        scratch.touch(0o600)
        scratch.write_text(key.hex() + "\n", encoding="ascii")
