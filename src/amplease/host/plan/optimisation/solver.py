"""The minimum-time problem, solved by IPOPT through CasADi."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from amplease.base.errors import AmpleaseError
from amplease.host.numerics.distributions import Floats
from amplease.host.plan.grid import VOLTAGE, Grid
from amplease.host.plan.optimisation.constraint import ChanceConstraint, Evaluated

# A limit may be passed at a price that no time repays, so an impossible problem has a solution
# too, and that shows which limit is in the way.
_PRICE = 40.0  # Of a unit of excess, in durations.
_SLACK_UNIT = 0.01
_ROUGHNESS = 1.0  # A zigzag takes no longer than its mean, so it is given a cost.
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
IPOPT: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "max_iter": 40,
    "tol": 1e-3,
    "constr_viol_tol": 1e-5,
    "compl_inf_tol": 1e-4,
    "acceptable_tol": 1e3,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-3,
    "acceptable_obj_change_tol": 1e-5,
    "acceptable_iter": 4,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}


class SolverError(AmpleaseError):
    """IPOPT stopped short of an optimum. `amps` is where, and is no plan."""

    def __init__(self, status: str, amps: Floats) -> None:
        super().__init__(f"no plan: the solver gave up ({status}); try other steps, or order")
        self.amps = amps


class _Bridge(casadi.Callback):
    """A numpy function as a CasADi one. An exception, or Ctrl-C, is kept for after the solve."""

    def __init__(
        self, size: int, pattern: Any, function: Callable[[Floats], Floats], raised: list[Any]
    ) -> None:
        super().__init__()
        self._size, self._pattern, self._function, self._raised = size, pattern, function, raised
        self.construct("bridge", {})

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity.dense(self._size)

    def get_sparsity_out(self, _: int) -> Any:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        found = np.frombuffer(results[0])
        found[:] = 0.0  # With nothing to hold it back, IPOPT soon ends.
        try:
            if not self._raised:
                found[:] = self._function(np.frombuffer(arguments[0]))
        except BaseException as error:
            self._raised.append(error)
        return 0


class _Program:
    """The unknowns are the currents over their first guesses, then a slack for each limit."""

    def __init__(
        self, grid: Grid, constraint: ChanceConstraint, limits: Sequence[int], amps: Floats
    ) -> None:
        self._constraint, self._limits = constraint, limits
        # A phase's first step is level. Its start is too brief for any limit to feel a spike.
        self.free = grid.step_c > 0
        owner: NDArray[np.intp] = np.cumsum(self.free) - self.free
        points, self.count = np.arange(len(amps)), int(self.free.sum())
        self.spreading = sparse.csc_matrix((amps[self.free][owner], (points, owner)))
        # The temperature at the very start is not the plan's doing.
        self._rows = np.array([(points > 0) | (limit == VOLTAGE) for limit in limits])
        self._slacks = np.eye(len(limits)).repeat(len(amps), axis=0)[self._rows.ravel()]
        causal = np.tile(owner[:, None] >= np.arange(self.count), (len(limits), 1))
        self.pattern = np.hstack([causal[self._rows.ravel()], self._slacks > 0])
        self._last: tuple[bytes, Evaluated] | None = None

    def values(self, x: Floats) -> Floats:
        return self._at(x).values[self._rows] - _SLACK_UNIT * self._slacks @ x[self.count :]

    def jacobian(self, x: Floats) -> Floats:
        slopes = self._constraint.jacobian(self._at(x))
        whole = np.hstack([slopes[self._rows] @ self.spreading, -_SLACK_UNIT * self._slacks])
        return np.asarray(whole.T[self.pattern.T])

    def curvature(self, x_and_multipliers: Floats) -> Floats:
        size = self.pattern.shape[1]
        multipliers = np.zeros(self._rows.shape)
        multipliers[self._rows] = x_and_multipliers[size:]
        by_point = self._constraint.curvature(self._at(x_and_multipliers), multipliers)
        hessian = self.spreading.T @ by_point @ self.spreading
        return np.pad(hessian, (0, size - self.count)).ravel()

    def first_guess(self) -> Floats:
        worst = np.where(self._rows, self._at(np.ones(self.count)).values, 0.0).max(axis=1)
        return np.append(np.ones(self.count), np.maximum(worst, 0.0) / _SLACK_UNIT)

    def _at(self, x: Floats) -> Evaluated:
        shares = x[: self.count]
        if self._last is None or self._last[0] != shares.tobytes():
            found = self._constraint.evaluate(self.spreading @ shares, self._limits)
            self._last = shares.tobytes(), found
        return self._last[1]


def fastest(
    grid: Grid, constraint: ChanceConstraint, limits: Sequence[int], amps: Floats, most_a: Floats
) -> Floats:
    """The currents of least time within `limits` and `most_a`, starting the search at `amps`."""
    if not limits:
        return most_a
    amps = np.minimum(amps, most_a)
    program = _Program(grid, constraint, limits, amps)
    (rows, size), count = program.pattern.shape, program.count
    raised: list[BaseException] = []
    columns, places = program.pattern.T.nonzero()
    pattern = casadi.Sparsity.triplet(rows, size, places.tolist(), columns.tolist())
    values = _Bridge(size, casadi.Sparsity.dense(rows), program.values, raised)
    jacobian = _Bridge(size, pattern, program.jacobian, raised)

    x, nothing = casadi.MX.sym("x", size), casadi.MX.sym("p", 0)
    currents = casadi.mtimes(casadi.DM(program.spreading), x[:count])
    total, change = currents[1:] + currents[:-1], casadi.diff(currents)
    lengths_s = 2 * casadi.DM(grid.step_c[1:]) / total * (1 + _ROUGHNESS * (change / total) ** 2)
    cost = count * casadi.sum1(lengths_s) / grid.profile(amps).duration_s
    cost += count * _PRICE * _SLACK_UNIT * casadi.sum1(x[count:])
    cost += constraint.damping * casadi.sumsqr(x[:count] - 1)
    # Over a step of charge, heat and voltage are nearly linear in the current, so the cost's
    # Hessian stands for the Lagrangian's. The sigmoids' is dear, and is added when that has failed.
    weight, multipliers = casadi.MX.sym("weight"), casadi.MX.sym("multipliers", rows)
    curvature = weight * casadi.hessian(cost, x)[0]
    if constraint.damping:
        bends = _Bridge(size + rows, casadi.Sparsity.dense(size, size), program.curvature, raised)
        curvature += bends(casadi.vertcat(x, multipliers))
    curvature = casadi.triu(curvature)
    whole: Any = {"x": x, "f": cost, "g": values(x)}
    solver = casadi.nlpsol(
        "plan",
        "ipopt",
        whole,
        {
            "jac_g": casadi.Function("jac_g", [x, nothing], [values(x), jacobian(x)]),
            "hess_lag": casadi.Function("hess_lag", [x, nothing, weight, multipliers], [curvature]),
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": IPOPT,
        },
    )
    with np.errstate(all="ignore"):  # IPOPT steps back from what is not finite.
        found = solver(
            x0=program.first_guess(),
            lbx=np.append(
                (np.minimum(grid.least_a, most_a) / amps)[program.free], [0] * len(limits)
            ),
            ubx=np.append((most_a / amps)[program.free], [np.inf] * len(limits)),
            ubg=0,
        )
    if raised:
        raise raised[0]
    amps = program.spreading @ found["x"].full().ravel()[:count]
    if (status := solver.stats()["return_status"]) not in _SOLVED:
        raise SolverError(status, amps)
    return np.where(amps > most_a * (1 - 1e-4), most_a, amps)
