"""The spline's `grid` and `knots`."""

import numpy as np
import pandas as pd
import pytest
from markets import compiled

import rpdsl
from rpdsl.methods.spline.grid import AdditiveSpline

ROWS = np.random.default_rng(0).normal([0.01, 0.03], [0.1, 0.2], (2000, 2))


def spline(settings):
    text = 'market { returns = input("rows"); distribution = historical }\nminimize cvar(5%)\n'
    text += f"solver {{ {settings} }}"
    return compiled(text, rows=pd.DataFrame(ROWS, columns=["A", "B"]))


@pytest.mark.parametrize(
    ("settings", "nodes", "knots"),
    [("grid = 13; knots = 4", 13, 4), ("grid = 7", 7, 4), ("knots = 22", 23, 22)],
)
def test_the_fit_uses_them_and_finds_the_least_cvar(settings, nodes, knots, monkeypatch):
    seen, fitted = set(), AdditiveSpline.fitted

    def watched(points, values, pieces):
        seen.add((len(points), pieces + 1))
        return fitted(points, values, pieces)

    monkeypatch.setattr(AdditiveSpline, "fitted", watched)
    result = spline(f'method = "spline"; {settings}').solve()
    shares = np.linspace(0, 1, 1001)
    least = -np.sort(ROWS @ [shares, 1 - shares], axis=0)[:100].mean(axis=0).max()
    assert seen == {(nodes, knots)}
    assert result.objective == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ("grid = 9", "for the spline method"),
        ('method = "spline"; grid = 2', "from 3 to"),
        ('method = "spline"; knots = 1', "from 2 to"),
        ('method = "spline"; grid = 9; knots = 9', "too few"),
    ],
)
def test_settings_that_cannot_be_used_are_refused(settings, says):
    with pytest.raises(rpdsl.Error, match=says):
        spline(settings)
