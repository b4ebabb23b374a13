"""How far each preset's voltage lies from real recordings.

Usage: python -m benchmarks.presets FOLDER, where FOLDER holds the data sets.
"""

import sys
from pathlib import Path

from tests.support.preset_logs import LOGS, rms_error_v

if __name__ == "__main__":
    for name, log in LOGS.items():
        print(f"{log.chemistry:10} {name:32} {1e3 * rms_error_v(log, Path(sys.argv[1])):5.1f} mV")
