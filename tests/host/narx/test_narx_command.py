import tomllib

import numpy as np
import pytest

from amplease.host.data import read_recording, write_csv
from amplease.host.narx import NarxOptions, load_narx, save_narx, train_narx
from tests.support.field_logs import CAPACITY_AH, field_log
from tests.support.histories import record_scenario

BRIEF = ("--capacity-ah", CAPACITY_AH, "--epochs", 10, "--refine-epochs", 20)


def saved(folder, seed, columns=("time_s", "current_a", "voltage_v"), **changes):
    log, path = field_log(seed, rows=1500, step_s=2.0), folder / f"{seed}-{len(columns)}.csv"
    write_csv(path, {name: getattr(log, name) for name in columns} | changes)
    return path


@pytest.fixture(scope="module")
def model():
    return train_narx([field_log(1)], NarxOptions(CAPACITY_AH, epochs=2, refine_epochs=2)).model


def test_train_then_predict_a_profile_with_no_voltage(amplease, tmp_path):
    net, out, page = tmp_path / "net", tmp_path / "out.csv", tmp_path / "r.html"
    logs = (saved(tmp_path, 1), saved(tmp_path, 2))
    trained = amplease("narx", "train", *logs, *BRIEF, "-o", net, "--report", page, "--json").json
    assert (trained["steps"], trained["rate_hz"], trained["points"]) == (2996, 0.5, 2000)
    assert tomllib.loads(net.read_text())["version"] == 1
    profile = saved(tmp_path, 3, ("time_s", "current_a"))
    assert amplease("narx", "predict", net, profile, "-o", out, "--report", page).code == 0
    assert out.read_text().startswith("time_s,current_a,voltage_v,soc\n")
    truth = field_log(3, rows=1500, step_s=2.0).voltage_v
    assert np.std(read_recording(out).voltage_v - truth) < 0.005


def test_prepared_steps_feed_the_subset_command(amplease, tmp_path):
    for points in (tmp_path / "p.csv", tmp_path / "p.npy"):
        amplease("narx", "prepare", saved(tmp_path, 1), "--capacity-ah", 0.5, "-o", points)
        found = amplease("subset", points, "--column", 1, "-o", tmp_path / "i", "--json").json
        assert (found["rows"], found["selected"]) == (1498, 15)


def test_the_comparison_has_each_subset_and_the_circuit(amplease, tmp_path):
    logs = (saved(tmp_path, 1), saved(tmp_path, 2))
    words = ("--capacity-ah", CAPACITY_AH, "--epochs", 3, "--refine-epochs", 3, "--fraction", 0.2)
    page = tmp_path / "r.html"
    found = amplease(
        "narx", "compare", *logs, *words, "--seeds", 2, "--report", page, "--json"
    ).json
    *nets, circuit = found["models"]
    assert [(net["model"], net["points"]) for net in nets if net["refined"]] == [
        *(("sobol", 300), ("lhs", 300), ("random", 300), ("all", 1498))
    ]
    assert len({row[0] for net in nets for row in net["nrmse_percent"]}) == 16
    assert circuit["nrmse_percent"][0][0] < 0.1
    assert "Latin hypercube, refined" in page.read_text()


def history(folder, *, shunt):
    loads = [
        {"name": f"load{n}", "voltage_v": [0, 6], "current_a": [0.8 * amperes, 1.2 * amperes]}
        | {"release_s": 20 + 150 * n, "duration_s": 40 + 13 * (n % 7)}
        for n, amperes in enumerate(np.random.default_rng(0).uniform(0.2, 0.9, 16).tolist())
    ]
    battery = {"voltage_v": 4.8, "capacity_mah": 1200, "max_current_a": 1.2, "soc": 0.7}
    table = {"duration_s": 2500, "battery": battery, "load": loads, "sensors": {"shunt": shunt}}
    record_scenario(folder, table)
    return folder / "history.db"


def test_a_history_trains_as_a_database_and_as_its_export(amplease, tmp_path):
    database, export, net = history(tmp_path, shunt=True), tmp_path / "m.csv", tmp_path / "net"
    amplease("history", database, "-o", export)
    for name in ("time_s", "current_a", "voltage_v", "soc"):
        one, other = (getattr(read_recording(path), name) for path in (database, export))
        assert one == pytest.approx(other, abs=1e-3)
    for path in (database, export):
        words = (*BRIEF, "--capacity-ah", 1.2, "-o", net, "--json")
        found = amplease("narx", "train", path, *words).json
        assert found["rate_hz"] == 0.1
        assert found["rmse_v"] < 0.1 * read_recording(path).voltage_v.std()
        assert load_narx(net).region.soc.high == pytest.approx(0.7, abs=0.01)


def test_a_history_with_no_voltage_predicts_and_cannot_train(amplease, tmp_path, model):
    database, net = history(tmp_path, shunt=False), tmp_path / "net"
    ran = amplease("narx", "train", database, "--capacity-ah", 1.2, "-o", net)
    assert (ran.code, "only with a shunt" in ran.err, net.exists()) == (2, True, False)
    save_narx(net, model)
    found = amplease("narx", "predict", net, database, "-o", tmp_path / "o.csv", "--json").json
    gauged = read_recording(database, need_voltage=False).soc
    assert (found["rows"], found["rmse_v"]) == (len(gauged), None)
    assert found["end_soc"] == pytest.approx(gauged[-1], abs=0.03)


def test_a_model_reads_back_exactly(tmp_path, model):
    save_narx(tmp_path / "net", model)
    assert load_narx(tmp_path / "net") == model


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "reads version 1"),
        ('kind = "narx"', "", "is not a model"),
        ("direct = [", "direct = [1.0,", "direct: needs 10"),
        ("rate_hz = 1.0", "rate_hz = nan", "rate_hz: must be a finite"),
    ],
)
def test_a_damaged_model_is_refused(amplease, tmp_path, model, old, new, cause):
    save_narx(net := tmp_path / "net", model)
    net.write_text(net.read_text().replace(old, new))
    ran = amplease("narx", "predict", net, saved(tmp_path, 1), "-o", tmp_path / "o.csv")
    assert (ran.code, cause in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("changes", "words", "cause"),
    [
        ({"current_a": np.zeros(1500)}, (), "current never changes"),
        ({}, ("--rate-hz", 0.01), "needs at least 200"),
        ({}, ("--soc0", 80), "--soc0: must be from 0 to 1"),
        ({}, ("--capacity-ah", 0), "--capacity-ah"),
    ],
)
def test_nothing_is_learned_from_bad_input(amplease, tmp_path, changes, words, cause):
    log = saved(tmp_path, 1, **changes)
    ran = amplease("narx", "train", log, *BRIEF, *words, "-o", tmp_path / "net")
    assert (ran.code, cause in ran.err, (tmp_path / "net").exists()) == (2, True, False)
