"""Ways to solve a Problem, most of which take several solves.

`choose` picks a method, whose `Plan` holds a formulation and a function that solves it within a `Run`'s limits. Each
method is built on `search`, which turns a backend's Solution into an Answer with a verified portfolio.
"""
