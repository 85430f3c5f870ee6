"""The rpdsl command."""
