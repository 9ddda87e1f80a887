"""The convergence plot."""

import numpy as np
import pytest

from psi4_diagccmc.analysis._plot import check_plot_format, plot_convergence

from .synthetic import with_transient


def test_the_plot_names_the_estimate_and_every_rank(tmp_path):
    energies = -0.2 + 1e-4 * with_transient(np.random.default_rng(1).normal(size=60), (1e3, 0.5))
    plot_convergence(tmp_path / "run.svg", energies, np.tile([20, 900, 4000], (60, 1)), 15)
    drawing = (tmp_path / "run.svg").read_text()
    for text in (f"{energies[15:].mean():.8f}", "end of equilibration", "rank 3"):
        assert text in drawing


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(("n", "start"), [(0, None), (1, 0), (5, None), (30, 0)])
def test_runs_with_nothing_to_show_still_give_an_image(tmp_path, n, start):
    plot_convergence(tmp_path / "run.PNG", np.zeros(n), np.zeros((n, 2), int), start)
    assert (tmp_path / "run.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["run.txt", "run", "png", "run.pgf"])
def test_an_unknown_format_is_refused_with_the_known_ones(name):
    with pytest.raises(ValueError, match=r"must end in .*\.png"):
        check_plot_format(name)
