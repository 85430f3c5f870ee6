"""The exit codes."""

DONE = 0
UNFORMATTED = 1
UNEXPECTED = 1
FAULT = 2
IMPOSSIBLE = 3
NO_PORTFOLIO = 4
INTERRUPTED = 130
PIPE_CLOSED = 141


def of_status(status: str) -> int:
    return {"optimal": DONE, "feasible": DONE, "no_solution": NO_PORTFOLIO}.get(status, IMPOSSIBLE)
