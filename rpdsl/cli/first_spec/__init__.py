"""The spec that `rpdsl init` writes for a user's own files."""
