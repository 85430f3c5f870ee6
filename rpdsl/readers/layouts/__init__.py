"""From cells to a table with a column for each asset, whichever way a vendor laid it out."""
