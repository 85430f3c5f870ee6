"""Results as text, HTML and CSV.

`parts` and `verification` say what is shown, as the tables and sentences of `content`. `terminal` and `html`
draw those.
"""
