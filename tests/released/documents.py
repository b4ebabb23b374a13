"""Command lines that print each kind of JSON document, run in a copy of the v1 samples."""

_LOG = "cell predict builtin:lg-m50 pulses.csv --soc0 0.9 -o log.csv"
_FITTED = "--ocv builtin:lg-m50 --soc0 0.9 -o made.toml"

# The last line of each prints the document, and those before it make its inputs.
HOST_COMMANDS = {
    "new": ["new scenario -o made.toml"],
    "simulate": ["simulate scenario.toml"],
    "simulate --sweep": ["simulate recording.toml --sweep battery.soc=0.5,1"],
    "replay": ["replay recording.toml --pulses recording-pulses.csv"],
    "history": ["history history.db"],
    "characterize": ["characterize --scenario fan.toml"],
    "data info": [_LOG, "data info log.csv"],
    "data convert": [_LOG, "data convert log.csv -o made.csv"],
    "cell predict": [_LOG, "cell predict cell.toml log.csv -o made.csv"],
    "cell fit": [_LOG, f"cell fit log.csv {_FITTED}"],
    "cell export": ["cell export cell.toml -o made.py"],
    "doe design": ["doe design --cell builtin:lg-m50 --method random --hours 1 -o made.csv"],
    "doe compare": ["doe compare --cell builtin:lg-m50 --method random --hours 1 --cells 1"],
    "plan": ["plan plan.toml -o made.csv"],
    "subset": [_LOG, "subset log.csv --fraction 0.1 -o made.csv"],
    "narx train": [_LOG, "narx train log.csv --capacity-ah 5 --soc0 0.9 --epochs 2 -o made.toml"],
    "narx predict": [_LOG, "narx predict net.toml log.csv --soc0 0.9 -o made.csv"],
    "search": ["search fuse.toml --budget 60 --workers 1 -o made.csv"],
    "probability": ["probability fuse.toml --budget 400 --workers 1"],
}


_FAN = """
duration_s = 60
battery = { voltage_v = 4.8, capacity_mah = 1200, max_current_a = 1.2 }
load = [{ name = "fan", voltage_v = [0, 6], current_a = [0.3, 0.5], release_s = 1, duration_s = 9 }]
"""


def write_inputs(folder):
    """A scenario, and twenty minutes of changing current."""
    (folder / "fan.toml").write_text(_FAN)
    currents_a = (-5, 0, -2, 2.5, -7, 0)
    rows = "".join(f"{t_s},{currents_a[t_s // 20 % 6]},25\n" for t_s in range(1200))
    (folder / "pulses.csv").write_text("time_s,current_a,temperature_c\n" + rows)
