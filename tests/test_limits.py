"""Input past each stated limit is refused with its reason, in a process that may use little memory."""

import json
import os
import subprocess
import sys

import pytest

CHILD = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
import rpdsl
messages = {}
for name, text in json.load(sys.stdin).items():
    try:
        rpdsl.compile(rpdsl.parse(text + "\\nminimize variance"))
    except rpdsl.Error as error:
        messages[name] = error.diagnostics[0].message
json.dump(messages, sys.stdout)
"""


def market(count, settings="covariance = diag(1)"):
    return f"market {{ assets = {json.dumps([f'S{i}' for i in range(count)])}; {settings} }}\n"


SIMULATED = "returns = simulate(normal, scale: 1%, draws: {})"
CASES = {
    "spec size": ("#" * 2_100_000, "limit"),
    "nesting": (market(2) + "let x = " + "-(" * 5000 + "1" + ")" * 5000, "100"),
    "chain of names": (
        market(2) + "".join(f"let a{i} = a{i + 1} + 1\n" for i in range(900)) + "let a900 = 1",
        "deep",
    ),
    "draws": (market(2, SIMULATED.format("2e9")), "20,000,000"),
    "power": (market(2) + "let x = 9 ^ 9 ^ 9", "100"),
    "assets": (market(20_001), "20,000"),
    "full matrix": (market(6001), "6,000"),
    "joined sets": (
        market(2) + "let s0 = box(1)\n" + "".join(f"let s{i + 1} = s{i} & s{i}\n" for i in range(60)),
        "100 sets",
    ),
    "semidefinite model": (
        market(400, SIMULATED.format(50)) + "uncertain covariance in ellipsoid(1e-5) & box(1e-5)",
        "GB",
    ),
    "memory": (
        market(5000, SIMULATED.format(5)) + "".join(f"let m{i} = outer(1, {i}) + 1\n" for i in range(30)),
        "memory",
    ),
}


@pytest.fixture(scope="module")
def messages():
    if sys.platform != "linux":
        pytest.skip("the memory cap needs Linux")
    texts = json.dumps({name: text for name, (text, _) in CASES.items()})
    one_thread = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
    }  # each reserves address space
    return json.loads(
        subprocess.check_output([sys.executable, "-c", CHILD], input=texts, text=True, env=one_thread)
    )


@pytest.mark.parametrize("name", CASES)
def test_it_is_refused(name, messages):
    assert CASES[name][1] in messages[name]
