import numpy as np
import pytest
from scipy import sparse

from rpdsl.backends import Options
from rpdsl.backends.clarabel import Clarabel
from rpdsl.cones.affine import Affine, interleave, stack
from rpdsl.cones.atoms import absolute, norm, sum_of_squares
from rpdsl.cones.builder import Builder


def optimum(builder, objective=None):
    program, scale = builder.finish(objective)
    solution = Clarabel().solve(program, Options())
    return scale * program.objective(solution.x), program


@pytest.mark.parametrize("seed", range(5))
def test_affine_operations_commute_with_evaluation(seed):
    rng = np.random.default_rng(seed)
    point, matrix, factors = rng.normal(size=6), rng.normal(size=(4, 6)), rng.normal(size=4)
    vector, value = Affine.on_columns(0, 6).mapped(matrix) + factors, matrix @ point + factors
    mask = np.array([True, False, True, True, False, True])
    pairs = [
        (factors * vector - 2, factors * value - 2),
        (vector[np.array([3, 0, 3])], value[[3, 0, 3]]),
        (vector.sum() * factors, value.sum() * factors),
        (vector.mapped(matrix.T), matrix.T @ value),
        (vector.mapped(sparse.csr_array(matrix.T)), matrix.T @ value),
        (vector.placed(mask)[mask], value),
        (stack([1.0, vector]), np.append(1, value)),
        (interleave(vector, 7.0), np.column_stack([value, np.full(4, 7)]).ravel()),
    ]
    for affine, expected in pairs:
        np.testing.assert_allclose(affine.at(point), expected, atol=1e-12)


@pytest.mark.parametrize("as_cone", [False, True])
def test_a_square_gives_least_squares_as_objective_or_as_cone(as_cone):
    rng = np.random.default_rng(1)
    matrix, target = rng.normal(size=(7, 3)), rng.normal(size=7)
    builder = Builder()
    square = sum_of_squares(builder, builder.variables(3).mapped(matrix) - target)
    if as_cone:
        builder.nonnegative(100 - square)
    value, program = optimum(builder, square)
    assert value == pytest.approx(np.linalg.lstsq(matrix, target)[1][0], rel=1e-7)
    assert program.problem_class == ("SOCP" if as_cone else "QP")


def test_an_extension_keeps_the_objective_and_adds_rows():
    builder = Builder()
    x = builder.variables(2)
    program, _ = builder.finish(norm(builder, x - np.array([3.0, 4.0])))
    extension = Builder.extending(program)
    extension.nonnegative(-x)
    assert optimum(extension)[0] == pytest.approx(5)


def test_a_size_whose_sign_is_known_needs_no_column():
    builder = Builder()
    x = builder.variables(3, lower=np.array([0, -1, -1]), upper=np.array([1, 0, 1]))
    size = absolute(builder, x)
    assert builder.width == 4
    assert absolute(builder, -x) is size
    builder.zero(x - np.array([0.2, -0.3, -0.4]))
    assert optimum(builder, size.sum())[0] == pytest.approx(0.9)
