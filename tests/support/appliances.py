"""Appliances as one current a second: real weeks, made-up ones, their faults, and a plain judge."""

import numpy as np

from amplease.host.characterize.from_log.declaration import learn
from amplease.host.characterize.from_log.load_log import LoadLog
from tests.support.scenarios import run

DAY_S = 86_400
GAIN_ERROR = 0.05
FAULT_S = 7500
FRIDGES = ("fridge_a", "fridge_b", "fridge_c")
OTHERS = ("router", "laptop", "lamp")
# The most time from the fault's first current until the load is revoked.
TARGETS_S = {"locked rotor": 60, "twice the current": 600, "never stops": 7200}


def real_week(data, name):
    """A row for each day."""
    rows = np.loadtxt(data / "appliances" / f"{name}.csv", delimiter=",", skiprows=1)
    return rows[np.searchsorted(rows[:, 0], np.arange(7 * DAY_S), "right") - 1, 1].reshape(7, -1)


def as_log(seconds_a):
    """With a row for each change."""
    seconds_a = np.ravel(seconds_a)
    rows = np.flatnonzero(np.diff(seconds_a, prepend=-1))
    return LoadLog(np.append(rows, len(seconds_a)) * 1.0, np.append(seconds_a[rows], seconds_a[-1]))


def write_trace(path, seconds_a):
    log = as_log(seconds_a)
    rows = np.column_stack([log.time_s, log.current_a])
    np.savetxt(path, rows, "%.9g", ",", header="time_s,current_a", comments="")
    return path


def learned_from(seconds_a):
    return learn(as_log(seconds_a), GAIN_ERROR)


def passed_at_s(declaration, seconds_a, *, gain=1.0, revoking=True):
    """The first second in which a limit is passed, by sums over every window. None if never."""
    seconds_a = gain * np.ravel(seconds_a)
    total_c = np.cumsum(seconds_a)
    passed = (seconds_a > declaration.most_a) & revoking
    for limit in declaration.limits:
        if limit.revokes == revoking:
            before_c = np.append(np.zeros(round(limit.window_s)), total_c)[: len(total_c)]
            passed |= total_c - before_c > limit.mean_a * limit.window_s
    return int(passed.argmax()) + 1 if passed.any() else None


def fault_currents(days_a):
    """Of each fault that holds one current."""
    on_a = days_a[days_a > 0.5 * np.quantile(days_a, 0.95)]
    return {
        "locked rotor": float(np.median(days_a.max(axis=1))),
        "twice the current": 2 * float(np.median(on_a)),
        "never stops": float(np.median(on_a)),
    }


def thermostat(rng, days, *, running_a=6.0, surge=6.0, on_s=600, off_s=1500, heater=0.0):
    """A compressor that works hardest in the afternoon, with a door light and a defrost heater.

    `surge` and `heater` are multiples of the running current. The meter catches a random part of
    each surge.
    """
    seconds_a = np.zeros(days * DAY_S)
    warmth = rng.uniform(0.9, 1.1, days)
    now_s, defrost_s = int(rng.uniform(0, off_s)), rng.uniform(0, DAY_S / 2)
    while now_s < len(seconds_a):
        effort = warmth[now_s // DAY_S] * (1 - 0.15 * np.cos(2 * np.pi * now_s / DAY_S))
        if heater and now_s > defrost_s:
            seconds_a[now_s : now_s + 900] = heater * running_a
            now_s, defrost_s, effort = now_s + 1200, defrost_s + DAY_S / 2, 2 * effort
        run_a = seconds_a[now_s : now_s + int(on_s * effort * rng.lognormal(0, 0.1))]
        settling = np.round(0.2 * np.exp(-np.arange(len(run_a)) / 120), 2)
        run_a[:] = running_a * rng.normal(1, 0.02) * (1 + settling)
        run_a[:2] = np.maximum(run_a[:2], surge * running_a * rng.uniform(0, 1))
        now_s += len(run_a) + int(off_s / effort * rng.lognormal(0, 0.1))
    for opened_s in rng.integers(0, len(seconds_a), 15 * days):
        seconds_a[opened_s : opened_s + rng.integers(5, 60)] += 0.2 * running_a
    return seconds_a.reshape(days, -1)


def habit(rng, days, *, running_a=4.0, standby_a=0.1, uses=3, usual_s=3600, surge=1.0):
    """Switched on by people, between 7 and 23 o'clock and for very different times."""
    days_a = np.full((days, DAY_S), standby_a)
    for day_a in days_a:
        for from_s in rng.integers(7 * 3600, 23 * 3600, 1 + rng.poisson(uses)):
            use_a = day_a[from_s : from_s + 2 + int(usual_s * rng.lognormal(0, 1))]
            use_a[:] = running_a * rng.uniform(0.8, 1.2)
            use_a[0] *= surge
    return days_a


MADE_UP = {
    "fridge": (thermostat, {}),
    "fridge with a soft start": (thermostat, {"surge": 1.0}),
    "fridge with a defrost heater": (thermostat, {"heater": 2.5}),
    "freezer with long runs": (thermostat, {"on_s": 2700, "off_s": 3600}),
    "cool box that seldom rests": (thermostat, {"on_s": 1500, "off_s": 300}),
    "sump pump": (thermostat, {"on_s": 20, "off_s": 900}),
    "small heater": (thermostat, {"running_a": 0.05, "surge": 1.0, "on_s": 60, "off_s": 120}),
    "television": (habit, {}),
    "kettle": (habit, {"running_a": 150, "standby_a": 0.0, "usual_s": 120}),
    "water pump": (habit, {"uses": 40, "usual_s": 20, "surge": 5.0, "standby_a": 0.0}),
}


def made_up(name, seed, days):
    make, keys = MADE_UP[name]
    return make(np.random.default_rng(seed), days, **keys)


def simulated(table, seconds_a, folder, seed=0):
    """The result of a learned `[[load]]` table that draws this, on a van's battery with a shunt."""
    trace = write_trace(folder / "trace.csv", seconds_a)
    load = {**table, "duration_s": len(seconds_a), "actual": {"trace": str(trace)}}
    return run(
        len(seconds_a) + 1,
        load,
        seed=seed,
        battery={"voltage_v": 12.8, "capacity_mah": 4e6, "max_current_a": 150},
        sensors={"counter": False, "shunt": True, "shunt_ohm": 0.0005, "rate_hz": 1},
        lease_s=30,
    )


def with_fault(seconds_a, at_s, fault, currents_a):
    """Until well after it must be caught. A load that draws double keeps its own rhythm."""
    faulty_a = seconds_a[: at_s + FAULT_S].copy()
    faulty_a[at_s:] = 2 * faulty_a[at_s:] if fault == "twice the current" else currents_a[fault]
    return faulty_a


def starts_s(seconds_a, running_a):
    on = seconds_a > running_a / 2
    return np.flatnonzero(on[1:] & ~on[:-1]) + 1
