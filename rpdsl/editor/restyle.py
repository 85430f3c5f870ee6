"""Formatting a file's text."""

from rpdsl.syntax.formatter import format_text


def restyled(text: str, name: str = "<spec>") -> str:
    """The formatted text, with Windows' line ends if it had them."""
    formatted = format_text(text, name)
    return formatted.replace("\n", "\r\n") if "\r\n" in text else formatted
