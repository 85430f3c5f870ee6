"""Feeds tokens to the LALR parser: settles line breaks and keywords, and carries on after errors."""

from __future__ import annotations

from typing import Any, Literal

from lark.exceptions import UnexpectedToken

from rpdsl import limits
from rpdsl.errors import Diagnostic, Source, SpecError
from rpdsl.syntax.builder import too_deep
from rpdsl.syntax.fault import Fault
from rpdsl.syntax.grammar import grammar
from rpdsl.syntax.messages import explain, passes_for_numbers, unclosed_block
from rpdsl.syntax.tokens import BLOCKS, CLOSERS, OPERATORS, RESERVED, Token, Tokens

_MOST_ERRORS = 50


class Reader:
    """One pass over one source. After `read`, every token's type is the one it was parsed as."""

    def __init__(self, source: Source, start: Literal["start", "lone_expression"] = "start") -> None:
        self.tokens = Tokens(source)
        self.diagnostics: list[Diagnostic] = []
        self._lone = start == "lone_expression"
        self._state: Any = grammar().parse_interactive("", start).parser_state
        self._first = 0  # where the current statement, or line of a block, starts
        self._block: int | None = None  # the `{` of the block being read
        self._brackets: list[int] = []  # those open in the current expression

    def read(self) -> Any:
        """The statements, or the lone expression (None if it is at fault)."""
        index = 0
        while True:
            try:
                if self.tokens.items[index].type == "$END" and not self._brackets:
                    return self._finish(index)
                index = self._step(index)
                continue
            except UnexpectedToken:
                fault = Fault(self.tokens, index, self._first, self._block, tuple(self._brackets), self._lone)
                self.diagnostics.append(explain(fault))
            except SpecError as error:
                self.diagnostics += error.diagnostics
            if self._lone:
                return None
            index = self._recover(index)

    def _accepts(self, terminal: str) -> bool:
        return terminal in self._state.parse_conf.states[self._state.position]

    def _step(self, index: int) -> int:
        """Takes the token at `index` and gives the index of the next."""
        token = self.tokens.items[index]
        text = token.text
        if text == "\n":
            following = self.tokens.past_breaks(index)
            if not self._line_goes_on(following):
                self._end_line(token, following)
            return following
        if text == ";":
            self._end_line(token, index + 1)
            return index + 1
        if token.type == "NUMBER":
            if slip := passes_for_numbers(self.tokens, index):
                raise SpecError([slip])
        elif token.type != "NAME" and token.is_word and self._is_name(index):
            token.type = "NAME"
        self._state.feed_token(token)
        if text in CLOSERS:
            self._open(index)
        elif text in (")", "]", "}"):
            if self._brackets:
                self._brackets.pop()
            else:
                self._block = None
                self._end_line(Token("END", "\n", token.span), index + 1)
        return index + 1

    def _is_name(self, index: int) -> bool:
        tokens = self.tokens
        is_column = index != self._first and tokens[tokens.past_breaks(index - 1, -1)].text == "."
        if is_column or tokens[tokens.past_breaks(index + 1)].text == ":":
            return True
        return tokens[index].text not in RESERVED and not self._accepts(tokens[index].type)

    def _awaits_block(self) -> bool:
        return self._block is None and not self._lone and self.tokens[self._first].text in BLOCKS

    def _open(self, index: int) -> None:
        if self._awaits_block():
            self._block, self._first = index, index + 1
            return
        self._brackets.append(index)
        if len(self._brackets) > limits.NESTING:
            raise too_deep(self.tokens[index].span)

    def _line_goes_on(self, following: int) -> bool:
        tokens = self.tokens
        if tokens.starts_statement(following) and not self._lone:
            return False
        if self._brackets or (tokens[following].text == "{" and self._awaits_block()):
            return True
        return not self._accepts("END") and not tokens.starts_line_of_block(following)

    def _end_line(self, token: Token, following: int) -> None:
        self._state.feed_token(token)
        self._first = following
        if (
            self._block is not None
            and self.tokens.starts_statement(following)
            and self._block not in self.tokens.partners
        ):
            self._close_block(self._block, token)

    def _close_block(self, brace: int, place: Token) -> None:
        """Reports a missing `}` and supplies it."""
        for terminal in ("END", "RBRACE", "END"):
            self._state.feed_token(Token(terminal, "", place.span))
        self._block = None
        if len(self.diagnostics) <= _MOST_ERRORS:
            self.diagnostics.append(unclosed_block(self.tokens, brace))

    def _finish(self, index: int) -> Any:
        if self._block is not None:
            self._close_block(self._block, self.tokens[index])
        return self._state.feed_token(self.tokens[index], True)

    def _recover(self, index: int) -> int:
        """Drops the statement or line at fault and gives the index at which to go on."""
        while not self._accepts("SKIPPED"):
            self._state.state_stack.pop()
            self._state.value_stack.pop()
        self._state.feed_token(Token("SKIPPED", "", self.tokens[index].span))
        self._brackets = []
        if len(self.diagnostics) < _MOST_ERRORS:
            return self._boundary(index)
        self.diagnostics.append(Diagnostic("too many errors to read on from here", self.tokens[index].span))
        return len(self.tokens.items) - 1

    def _boundary(self, fault: int) -> int:
        """The first token from `fault` on that ends the statement or line."""
        tokens, in_block = self.tokens, self._block is not None
        index, left_open, lacks_brace = self._first, False, self._awaits_block()
        while (token := tokens[index]).type != "$END":
            if token.text in CLOSERS:
                # A map that lacks its `}` seems to end at the block's.
                stolen = token.text == "{" and in_block and self._block not in tokens.partners
                lacks_brace &= token.text != "{"
                left_open |= stolen or index not in tokens.partners
                index = index if stolen else tokens.partners.get(index, index)
            elif index >= fault and token.text == "}" and in_block:
                break
            elif index >= fault and token.type == "END":
                following = tokens.past_breaks(index + 1)
                goes_on = (
                    left_open
                    or lacks_brace
                    or tokens[index - 1].text in OPERATORS | {",", "\\"}
                    or tokens[following].text in OPERATORS | {"{"}
                )
                starts_line = in_block and tokens.starts_line_of_block(following)
                if not goes_on or starts_line or tokens.starts_statement(following):
                    break
                index = following - 1
            index += 1
        return index
