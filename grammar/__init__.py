"""The Lark grammar of .rpf files, and editor highlighting."""
