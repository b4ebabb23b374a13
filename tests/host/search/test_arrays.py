import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from amplease.base.errors import InputError
from amplease.host.probability import failure_probability
from amplease.host.search import find_failures


def test_the_manual_s_example_matches_the_closed_forms():
    page = (Path(__file__).parents[3] / "docs" / "search.md").read_text(encoding="utf-8")
    made = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], made)
    found, (region,) = made["found"], made["found"].regions
    least_a = found.parameters["inrush_a"][region].min()
    assert least_a == pytest.approx((1000 / 15) ** 0.5, rel=0.01)
    assert found.criticality[region[0]] == pytest.approx(9**2 * 15 / 1000)
    truth = stats.norm.sf(np.log(1000) - 2 * 1.4 - 2.3, scale=np.hypot(0.3, 0.2))
    assert made["estimate"].probability == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("function", [find_failures, failure_probability])
@pytest.mark.parametrize(
    ("model", "parameters", "budget", "words"),
    [
        (lambda x: 0.5, {"x": [0, 1]}, 100, "one value for each of"),
        (lambda x: x, {"x": [1, 0]}, 100, "parameters.x: the low end 1"),
        (lambda: 0, {}, 100, "needs 1 to 50, not 0"),
        (lambda x: x, {"x": [0, 1]}, 0, "budget: "),
    ],
)
def test_a_wrong_call_names_its_cause(function, model, parameters, budget, words):
    with pytest.raises(InputError, match=words):
        function(model, parameters, budget=budget)


def test_an_infinite_value_is_no_failure():
    found = find_failures(lambda x: np.where(x > 0.5, np.inf, x), {"x": [0, 1]}, budget=100)
    assert not found.regions
    assert np.array_equal(np.isnan(found.criticality), found.parameters["x"] > 0.5)
