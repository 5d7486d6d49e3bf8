"""A solution as a table, as a figure, and in a few lines."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import lasbmpc_lite as la
from tests.solver.test_solver import cart

LOADS = np.random.default_rng(0).normal(20, 15, (3, 8))


@pytest.mark.parametrize("method", ["auto", "learned", "clarabel"])
def test_the_microgrids_table_has_its_names(method):
    solution = la.solve(la.Microgrid().problem(LOADS, weights=[0.5, 0.3, 0.2]), method)
    table = pickle.loads(pickle.dumps(solution)).to_frame()
    assert list(table) == ["soc", "net_load_kw", "controllable_load_kw", "battery_kw", "probability"]
    assert table.loc[1, 4].tolist() == [solution.x[1, 4, 0], LOADS[1, 4], *solution.u[1, 4], 0.3]
    assert table.xs(8, level="step").dropna(axis=1).columns.tolist() == ["soc", "probability"]


def test_the_figure_has_each_scenario_and_the_near_limits_and_no_added_state():
    limits = {"x_bounds": ([None, -0.3], [1e6, None]), "x_penalty": 5, "u_bounds": (-0.5, 0.5)}
    solution = la.solve(cart(rate_bounds=(-0.4, 0.4), shared_steps=1, **limits))
    axes = solution.plot()
    assert [axis.get_ylabel() for axis in axes] == ["x[0]", "x[1]", "u[0]"] == list(solution.to_frame())[:3]
    position, speed, force = (np.array([line.get_ydata() for line in axis.lines]) for axis in axes)
    assert np.array_equal(speed[:-2], solution.x[..., 1]) and (speed[-2, 1:] == -0.3).all()
    assert np.array_equal(force[:-2, :-1], solution.u[..., 0]) and (force[-2:].T == [-0.5, 0.5]).all()
    assert np.isnan(position[-2:]).all()
    plt.close(axes[0].figure)


def test_names_stay_text():
    solution = la.solve(cart(names=[r"$\nothing$", "<b>", "=1+1"]))
    (axis,) = solution.plot(r"$\nothing$")
    axis.figure.canvas.draw()  # as a formula, it would raise
    plt.close(axis.figure)
    assert list(solution.to_frame())[:3] == [r"$\nothing$", "<b>", "=1+1"]
    with pytest.raises(ValueError, match="no state or input 'speed'"):
        solution.plot("speed")


@pytest.mark.parametrize(
    "names", ["pvu", ["p", "v"], ["p", "p", "u"], ["p", "v", 3], ["p", "v", "probability"], 3]
)
def test_names_that_do_not_fit(names):
    with pytest.raises(ValueError, match="names needs 2 . 1 different texts"):
        cart(names=names)


def test_a_notebook_shows_plain_text_and_works_nothing_out():
    solution = la.solve(cart())
    solution.defer("lower_bound", lambda: pytest.fail("it was worked out"))
    shown, _ = DisplayFormatter().format(solution)
    assert list(shown) == ["text/plain"]
    heading, *numbers = shown["text/plain"].splitlines()
    assert heading.startswith("optimal plan") and numbers == [f"cost: {solution.cost:.6g}", "violation: 0"]
