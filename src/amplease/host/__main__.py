"""The entry point. It needs only the base install, so that it can say what else is missing."""

import logging
import os
import sys

from amplease.base.extras import missing_extra_as_error
from amplease.node_runtime.command_line import errors_as_exit_codes, log_to_stderr


def main() -> None:
    # Our matrices are small, and threads that wait for each other make them slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    log_to_stderr(logging.WARNING)
    with errors_as_exit_codes(), missing_extra_as_error():
        from amplease.host.cli import run

        run(sys.argv[1:])


if __name__ == "__main__":
    main()
