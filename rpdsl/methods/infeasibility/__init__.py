"""Why a problem has no portfolio, and what would have to change."""
