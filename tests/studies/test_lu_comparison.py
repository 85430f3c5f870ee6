import runpy

from study_specs import EXAMPLES


def test_the_joint_set_diversifies_more_on_both_kinds_of_data(capsys):
    runpy.run_path(str(EXAMPLES / "lu_comparison.py"))["main"](quick=True)
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("0.95")]
    assert len(rows) == 2
    for _, _, joint, separable, *_ in rows:
        assert float(joint) > 2 * float(separable) > 0
