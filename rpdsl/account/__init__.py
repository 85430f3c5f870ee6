"""The account and its rules. A rule is one file here and one entry in `vocabulary/rules.py`; see `rule.Rule`."""
