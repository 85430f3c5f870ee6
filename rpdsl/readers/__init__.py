"""From files and data frames to labelled tables."""
