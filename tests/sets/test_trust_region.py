import numpy as np
import pytest

from rpdsl.sets.trust_region import maximise_on_sphere


@pytest.mark.parametrize("last_slope", [1.0, 1e-4, 1e-10, 0.0])
@pytest.mark.parametrize("radius", [1e-9, 0.3, 1.0, 1e4])
def test_the_point_attains_the_lagrangian_dual_bound(last_slope, radius):
    rng = np.random.default_rng(3)
    for _ in range(20):
        values, slopes = np.sort(rng.uniform(0, 3, 5)), rng.normal(size=5) * [1, 1, 1, 1, last_slope]
        _, point = maximise_on_sphere(values, slopes, radius, 1e-15)
        gaps = np.geomspace(1e-14, 1e11, 20_001)
        dual = (values[-1] + gaps) * radius**2 + (slopes**2 / (values[-1] - values + gaps[:, None])).sum(
            axis=1
        )
        assert np.linalg.norm(point) == pytest.approx(radius, rel=1e-12)
        assert values @ point**2 + 2 * slopes @ point == pytest.approx(dual.min(), rel=2e-6, abs=0)
