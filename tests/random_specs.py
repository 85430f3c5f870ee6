"""Random specs for the syntax tests: well-formed ones in untidy layouts, and damaged ones."""

NAMES = [
    "a",
    "weight",
    "return",
    "market",
    "to",
    "in",
    "let",
    "Nestlé",
    "e5",
    "a_rather_long_name_for_a_value",
]
KEYS = [*NAMES, "not", "true", "minimize"]
LITERALS = ["1", "2.", ".5", "0.25", "7%", "10bp", "250_000", "1e-4", "inf", "true", '"a # b"', "“c”", '"\\"']
OPERATORS = ["+", "-", "*", "/", "^", "&", "and", "or", "<=", "==", ">", "−", "≥"]
DEBRIS = [
    *"()[]{},:;=.%\"'\\#\n\r\t\0$²\ud800",
    "..",
    "**",
    "0,05",
    "subject to",
    "\nmarket {",
    "\nminimize ",
]


class Writer:
    def __init__(self, random):
        self.random = random
        self.pick = random.choice

    def line_break(self):
        comment = f" # note {self.random.randrange(1000)} "
        return self.pick(["\n", "\n", "\n\n\n", f"{comment}\n", f"\n{comment}\n"])

    def gap(self, may_break=True):
        return self.line_break() if may_break and self.random.random() > 0.92 else self.pick([" ", "  "])

    def items(self, write, least=0):
        items = [self.gap() + write() + self.gap() for _ in range(self.pick([least, 1, 2, 2, 3, 7]))]
        return ",".join(items) + (self.pick(["", ","]) if items else "") + self.gap()

    def primary(self, depth):
        def inner():
            return self.expression(depth - 1, True)

        def named(keys):
            return f"{self.pick(keys)}{self.gap()}:{self.gap()}"

        forms = [
            lambda: self.pick(LITERALS),
            lambda: self.pick(NAMES),
            lambda: f"({self.gap()}{inner()}{self.gap()})",
            lambda: f"({self.primary(depth - 1)}{self.gap()}..{self.gap()}{self.primary(0)})",
            lambda: f"(not {inner()})",
            lambda: f"[{self.items(inner)}]",
            lambda: f"[{self.items(lambda: f'[{self.items(lambda: self.primary(0))}]')}]",
            lambda: "{" + self.items(lambda: named([*KEYS, "*", '"B.C"']) + inner()) + "}",
            lambda: f"{self.pick(NAMES)}({self.items(lambda: self.pick(['', named(KEYS)]) + inner())})",
            lambda: f"{self.primary(depth - 1)} .{self.pick(KEYS)}",
            lambda: f"{self.primary(depth - 1)}[{self.items(inner, 1)}]",
        ]
        return self.pick(forms if depth > 0 else forms[:2])()

    def expression(self, depth=2, bracketed=False):
        text = self.pick(["", "", "-", "+ "]) + self.primary(depth)
        for _ in range(self.pick([0, 0, 0, 1, 3])):
            text += f"{self.gap(bracketed)}{self.pick(OPERATORS)}{self.gap()}{self.primary(depth - 1)}"
        return text

    def lines(self, write):
        ends = [
            self.pick([";", self.line_break(), self.line_break()]) for _ in range(self.pick([0, 1, 1, 3]))
        ]
        return "".join(write() + end for end in ends)

    def setting(self):
        return f"{self.pick(NAMES)} ={self.gap()}{self.expression()}"

    def constraint(self):
        return self.pick(["", f"{self.pick(KEYS)}:{self.gap()}"]) + self.expression()

    def block(self, head, write):
        return f"{head}{self.gap()}{{{self.gap()}{self.lines(write)}}}"

    def statement(self):
        return self.pick(
            [
                lambda: f"{self.pick(['let', 'param'])} {self.setting()}",
                lambda: f"uncertain mean in{self.gap()}{self.expression()}",
                lambda: f"maximize {self.expression()}",
                lambda: self.block(self.pick(["market", "account", "solver", "scenario to"]), self.setting),
                lambda: self.block("subject to", self.constraint),
            ]
        )()


def well_formed(random):
    writer = Writer(random)
    return writer.gap() + writer.statement() + writer.line_break() + writer.lines(writer.statement)


def damaged(random):
    text = well_formed(random)
    for _ in range(random.randint(1, 4)):
        start = random.randrange(len(text) + 1)
        end = start + random.choice([0, 0, 1, 1, 5, 40, 1000])
        text = text[:start] + random.choice(["", random.choice(DEBRIS + KEYS + OPERATORS)]) + text[end:]
    return text
