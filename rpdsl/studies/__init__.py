"""Many solves: sweeps, frontiers and backtests."""
