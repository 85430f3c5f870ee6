import math

import numpy as np
import pytest
from markets import solved
from scipy import integrate, special, stats

import rpdsl
from rpdsl.measures import stable


def multiple(distribution, measure):
    """The measure of one asset with no mean and unit variance."""
    market = f'market {{ assets = ["A"]; mean = 0; covariance = 1\ndistribution = {distribution} }}'
    return solved(f"{market}\nminimize {measure}").objective


def zolotarev_tail(alpha, x):
    """P(X > x) by Zolotarev's integral, in the form of Nolan (1997)."""
    power = alpha / (alpha - 1)

    def integrand(angle):
        size = power * math.log(x * math.cos(angle) / math.sin(alpha * angle))
        size = math.exp(min(size, 500)) * math.cos((alpha - 1) * angle) / math.cos(angle)
        return math.exp(-size) if alpha > 1 else -math.expm1(-size)

    points = math.pi / 2 - np.geomspace(1e-7, 1.5, 30)
    return integrate.quad(integrand, 0, math.pi / 2, points=points, epsabs=1e-14, limit=500)[0] / math.pi


@pytest.mark.parametrize("tail", [1e-4, 0.05, 0.3])
def test_normal_and_student_agree_with_integration(tail):
    for written, law in [
        ("normal", stats.norm()),
        ("student_t(2.5)", stats.t(2.5, scale=math.sqrt(0.5 / 2.5))),
        ("student_t(30)", stats.t(30, scale=math.sqrt(28 / 30))),
        ("stable(alpha: 2)", stats.norm(scale=math.sqrt(2))),
    ]:
        assert multiple(written, f"value_at_risk({tail})") == pytest.approx(law.isf(tail))
        assert multiple(written, f"cvar({tail})") == pytest.approx(
            law.expect(lb=law.isf(tail)) / tail, rel=1e-5
        )


def test_normal_evar_is_the_best_chernoff_bound():
    z = np.linspace(0.05, 2, 20_000)
    assert multiple("normal", "evar(5%)") == pytest.approx((z * (0.5 / z**2 - math.log(0.05))).min())
    assert multiple("stable(alpha: 2)", "evar(5%)") == pytest.approx((z * (1 / z**2 - math.log(0.05))).min())


@pytest.mark.parametrize("measure", ["value_at_risk", "cvar"])
def test_any_is_reached_by_a_law_on_two_points(measure):
    high = multiple("any", f"{measure}(5%)")
    low = -high * 0.05 / 0.95
    assert 0.05 * high**2 + 0.95 * low**2 == pytest.approx(1)


@pytest.mark.parametrize("tail", [1e-5, 0.01, 0.15, 0.49])
def test_stable_quantiles(tail):
    assert stable.quantile(1, tail) == pytest.approx(stats.cauchy.isf(tail), rel=1e-10)
    assert stable.quantile(2, tail) == pytest.approx(math.sqrt(2) * stats.norm.isf(tail), rel=1e-10)
    for alpha in (0.5, 0.9, 1.1, 1.5, 1.95):
        assert zolotarev_tail(alpha, stable.quantile(alpha, tail)) == pytest.approx(tail, rel=1e-7)


@pytest.mark.parametrize("alpha", [1.001, 1.1, 1.5, 1.9, 2.0])
def test_stable_tail_means(alpha):
    absolute_mean = 2 / math.pi * special.gamma(1 - 1 / alpha)
    assert stable.tail_mean(alpha, 0.5) == pytest.approx(absolute_mean, rel=1e-9)
    between = integrate.quad(lambda tail: stable.quantile(alpha, tail), 0.02, 0.5)[0]
    assert 0.02 * stable.tail_mean(alpha, 0.02) == pytest.approx(absolute_mean / 2 - between, rel=1e-8)


def test_a_range_of_alpha_takes_its_worst_law():
    z = stats.norm.isf(0.15)
    law = "stable(alpha: 1..2, match: 15%)"
    assert multiple(law, "value_at_risk(15%)") == pytest.approx(z)
    assert multiple(law, "value_at_risk(1%)") == pytest.approx(
        z * stats.cauchy.isf(0.01) / stats.cauchy.isf(0.15)
    )
    assert multiple(law, "value_at_risk(30%)") == pytest.approx(stats.norm.isf(0.3))
    singles = [multiple(f"stable(alpha: {alpha}, match: 15%)", "cvar(5%)") for alpha in (1.3, 1.5, 1.8)]
    assert multiple("stable(alpha: 1.3..1.8, match: 15%)", "cvar(5%)") == pytest.approx(max(singles))


@pytest.mark.parametrize(
    ("distribution", "measure", "line", "words"),
    [
        ("student_t(2)", "cvar(5%)", 2, "`df` above 2"),
        ("student_t(5)", "evar(5%)", 3, "evar does not exist under student_t"),
        ("any", "evar(5%)", 3, "evar does not exist under `any`"),
        ("stable(alpha: 1.9)", "evar(5%)", 3, "evar does not exist"),
        ("stable(alpha: 1)", "cvar(5%)", 3, "has no mean"),
        ("stable(alpha: 1..2, match: 15%)", "cvar(5%)", 3, "has no mean"),
        ("stable(alpha: 2.5)", "value_at_risk(5%)", 2, "between 0.1 and 2"),
        ("stable(alpha: 0)", "value_at_risk(5%)", 2, "between 0.1 and 2"),
        ("stable(alpha: 1..2)", "value_at_risk(5%)", 2, "needs `match`"),
        ("stable(alpha: 1..2, match: 50%)", "value_at_risk(5%)", 2, "`match` must be smaller"),
        ("stable(alpha: 1.5)", "value_at_risk(1e-12)", 3, "tail below"),
    ],
)
def test_what_does_not_exist_is_refused_at_its_place(distribution, measure, line, words):
    with pytest.raises(rpdsl.Error, match=words) as caught:
        multiple(distribution, measure)
    assert caught.value.diagnostics[0].span.line == line
