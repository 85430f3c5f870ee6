"""An interior-point method for programs of many small blocks that a few long rows link, as a factor model gives."""
