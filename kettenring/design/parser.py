"""Parse a formula into terms, with formulaic's grammar and the table's own column names.

Formulaic is slow to import, so it loads only for a formula that is more than a sum of columns.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from copy import deepcopy
from functools import partial
from itertools import product
from types import ModuleType
from typing import Any

from kettenring.design.formula import (
    ALIAS,
    Answers,
    Formula,
    Module,
    Parsed,
    Variable,
    WrittenTerm,
    find_column,
)
from kettenring.errors import KettenringError, callers_names, listing

_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`([^`]*)`""")
_TEXT = re.compile(r"'_text(\d+)_'")
_DOT = "_dot_"
_WORD = r"(?:[A-Za-z_][A-Za-z0-9_]*|\.)"
_SUM = re.compile(rf" *~? *{_WORD}( *[-+] *{_WORD})* *")
_SELECTORS = ("matching", "columns")
_GATHERERS = {"ticks": "sep", "indicators": "name"}  # with the one option of each


def parse(text: str, columns: Sequence[Hashable], reserved: Iterable[Hashable] = ()) -> Formula:
    """Parse `text`. A dot or a selection leaves out the columns that it names, and `reserved`."""
    return _parsed(text, _Parser(columns), reserved)


def named_columns(
    text: str, columns: Sequence[Hashable], reserved: Iterable[Hashable] = ()
) -> list[Hashable]:
    """Return the columns that the terms name or select, without those that a dot stands for."""
    terms = _parsed(text, _Parser(columns, has_dot=False), reserved).terms
    return [column for term in terms for column in term.columns]


def _parsed(text: str, parser: _Parser, reserved: Iterable[Hashable]) -> Formula:
    if isinstance(text, Parsed):
        return text.formula
    if not isinstance(text, str):
        raise KettenringError(
            f'The formula must be text, such as "~ a + b", not {type(text).__name__}. '
            "Pass the table as data=."
        )
    try:
        return parser.parse(text, set(reserved))
    except SyntaxError as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise KettenringError(
            f'Cannot read the formula {text!r}: {reason}. Write it as "~ a + b", with '
            "backticks around names that are not plain words."
        ) from None


class _Parser(ast.NodeTransformer):
    """Stands an alias in for every column, so that no column name is ever read as code."""

    def __init__(self, columns: Sequence[Hashable], *, has_dot: bool = True) -> None:
        self.columns, self.has_dot = list(columns), has_dot
        self.texts: list[str] = []  # the string literals, which formulaic need not see
        self.selected: dict[str, list[str]] = {}  # the aliases of each selection, and of the dot
        self.removed: set[Hashable] = set()  # by a selection after a minus sign
        self.names = [str(column) for column in columns]
        self.repeated = {name for name, times in Counter(self.names).items() if times > 1}

    def parse(self, text: str, reserved: set[Hashable]) -> Formula:
        code = _QUOTED.sub(lambda m: self.literal(m[1]) if m[1] else self.alias(m[2]), text)
        if _SUM.fullmatch(code):
            return Formula((), self.sum_of_columns(code, reserved), ())
        from formulaic.errors import FormulaicError

        try:
            return self.by_grammar(code, reserved)
        except FormulaicError as error:
            raise SyntaxError(str(error)) from None

    def sum_of_columns(self, code: str, reserved: set[Hashable]) -> tuple[WrittenTerm, ...]:
        """Read names and dots that are only added and taken away, as the grammar would."""
        written = re.findall(r"([-+]?) *([\w.]+)", code)
        aliases = {w: w if ALIAS.fullmatch(w) else self.alias(w) for _, w in written if w != "."}
        self.share_out([], reserved | set(map(self.column, aliases.values())))
        chosen: dict[str, str] = {}  # the alias of each term, by how it is written
        for sign, word in written:
            own = (
                {each: each for each in self.selected[_DOT]}
                if word == "."
                else {word: aliases[word]}
            )
            chosen = (
                {k: v for k, v in chosen.items() if k not in own} if sign == "-" else chosen | own
            )
        columns = [(alias, self.column(alias)) for alias in chosen.values()]
        return tuple(WrittenTerm(str(c), ((Variable(str(c), {a: c}),),)) for a, c in columns)

    def by_grammar(self, code: str, reserved: set[Hashable]) -> Formula:
        from formulaic.parser import DefaultFormulaParser

        code = re.sub(r"(?<=[(,])\s*\.\s*(?=[,)])", partial(_inner_dot, code), code)
        self.share_out(list(self.written(code)), reserved)
        context = {
            "__formulaic_variables_available__": self.selected[_DOT],
            "__formulaic_variables_used_lhs__": [],
        }
        parsed: Any = DefaultFormulaParser(include_intercept=False).get_terms(code, context=context)
        left, right = (parsed.lhs, parsed.rhs) if "lhs" in parsed else ((), parsed.root)
        sides = right if isinstance(right, tuple) else (right, ())
        if len(sides) > 2 or (isinstance(left, tuple) and left):
            raise SyntaxError("it may have one | only, after the ~")
        return Formula(self.terms(left), self.terms(sides[0]), self.terms(sides[1]))

    def written(self, code: str) -> Iterator[tuple[ast.expr, bool]]:
        """Yield each name or call, and whether a minus sign removes it."""
        from formulaic.parser.algos.tokenize import tokenize

        minus = [False]  # at each depth of brackets
        for token in tokenize(code):
            if token.kind is token.Kind.NAME or token.kind is token.Kind.PYTHON:
                yield self.expression(token.token), sum(minus) % 2 == 1
            elif token.kind is token.Kind.VALUE and token.token not in (".", "0", "1"):
                raise SyntaxError(f"{self.restored(token.token)} is not a name")
            elif token.token == "(":
                minus.append(False)
            elif token.token == ")":
                minus = minus[:-1] or [False]
            elif set(token.token) & set("+-~|"):
                minus[-1] = token.token.count("-") % 2 == 1

    def share_out(self, written: list[tuple[ast.expr, bool]], taken: set[Hashable]) -> None:
        """A column goes to its name, or else to the first selection, or else to the dot."""
        selections = {}
        for node, is_removed in written:
            found = list(_selections(node))
            inside = {id(each) for selection in found for each in ast.walk(selection)}
            names = (
                n.id for n in ast.walk(node) if isinstance(n, ast.Name) and id(n) not in inside
            )
            taken.update(self.column(name) for name in names if ALIAS.fullmatch(name))
            if not found:
                self.term([node])  # an unknown name is an error even if its term is removed
            for each in (each for each in found if isinstance(each, ast.Call)):
                selections[ast.unparse(each)] = each, self.matches(each), is_removed
        for _, aliases, is_removed in selections.values():
            self.removed.update(map(self.column, aliases if is_removed else []))
        taken |= self.removed
        for key, (node, aliases, is_removed) in selections.items():
            self.selected[key] = [alias for alias in aliases if self.column(alias) not in taken]
            taken.update(map(self.column, aliases))
            if not (self.selected[key] or is_removed):
                raise KettenringError(
                    f"{self.display(node)} selects only columns that are used elsewhere: "
                    f"{listing(map(self.column, aliases))}."
                )
        unused = [f"_column{i}_" for i, c in enumerate(self.columns) if c not in taken]
        self.selected[_DOT] = unused if self.has_dot else []

    def matches(self, node: ast.Call) -> list[str]:
        """Return the aliases of all columns that ``matching()`` or ``columns()`` describes."""
        where, count = self.display(node), 1 if _called(node) == "matching" else 2
        given = [
            str(a.value) if isinstance(a, ast.Constant) else self.display(a) for a in node.args
        ]
        is_text = count == 2 or all(isinstance(a, ast.Constant) for a in node.args)
        if node.keywords or len(given) != count or not is_text:
            raise SyntaxError("select columns as matching('^Q5_') or columns(first, last)")
        if count == 2:
            first, last = (self.columns.index(find_column(n, self.columns, where)) for n in given)
            if first > last:
                raise KettenringError(
                    f"In {where}, {given[1]} stands before {given[0]}. Swap them."
                )
            return [f"_column{i}_" for i in range(first, last + 1)]
        try:
            pattern = re.compile(str(given[0]))
        except re.error as error:
            raise KettenringError(f"{where} holds no regular expression: {error}.") from None
        if found := [f"_column{i}_" for i, name in enumerate(self.names) if pattern.search(name)]:
            return found
        raise KettenringError(f"{where} matches no column. They are {listing(self.names, 12)}.")

    def expand(self, node: ast.expr) -> list[ast.expr]:
        """Return the expression for each selected column. Some calls take them all at once."""
        found = list(_selections(node))
        if not found:
            return [node]
        if isinstance(node, ast.Call) and (_called(node) == "block" or _is_ours(node, _GATHERERS)):
            node.args = [each for argument in node.args for each in self.expand(argument)]
            return [node] if node.args else []
        keys = {ast.unparse(each) for each in found}
        if len(keys) > 1:
            raise SyntaxError("a call may hold one selection of columns only")
        (key,) = keys
        return [_Substitution(key, alias).visit(deepcopy(node)) for alias in self.selected[key]]

    def terms(self, parsed: Iterable[Any]) -> tuple[WrittenTerm, ...]:
        found = []
        for term in parsed:
            factors = [factor.expr for factor in term.factors]
            if factors not in (["0"], ["1"]):
                choices = (self.expand(self.expression(factor)) for factor in factors)
                found += [self.term(list(nodes)) for nodes in product(*choices)]
        return tuple(term for term in found if not self.removed.issuperset(term.columns))

    def term(self, nodes: list[ast.expr]) -> WrittenTerm:
        blocks = [node for node in nodes if _called(node) == "block"]
        if not blocks:
            crossed = tuple(self.variable(node) for node in nodes)
            return WrittenTerm(":".join(variable.name for variable in crossed), (crossed,))
        block = blocks[0]
        assert isinstance(block, ast.Call)
        names = [k.value for k in block.keywords if k.arg == "name"]
        titles = [str(name.value) for name in names if isinstance(name, ast.Constant)]
        if len(nodes) > 1 or not block.args or len(titles) < len(block.keywords):
            raise SyntaxError('a block is written block(a, b, name="..."), and is not crossed')
        parts = tuple((self.variable(argument),) for argument in block.args)
        return WrittenTerm(titles[0] if titles else self.display(block), parts, is_block=True)

    def expression(self, code: str) -> ast.expr:
        if re.fullmatch(r"[\w.]+", code):  # a bare name is a column, whatever Python makes of it
            return ast.Name(code if ALIAS.fullmatch(code) else self.alias(code))
        return self.visit(ast.parse(self.restored(code.strip()), mode="eval").body)

    def literal(self, text: str) -> str:
        if text not in self.texts:
            self.texts.append(text)
        return f"'_text{self.texts.index(text)}_'"

    def restored(self, code: str) -> str:
        """Put the literals back. In a pattern, a lone backslash is the regular expression's."""

        def text(match: re.Match[str]) -> str:
            found = self.texts[int(match[1])]
            is_pattern = re.search(r"\bmatching\(\s*$", code[: match.start()])
            return f"r{found}" if is_pattern and "\\\\" not in found else found

        return _TEXT.sub(text, code)

    def gathered(self, node: ast.Call) -> Variable:
        """Return ``ticks()`` or ``indicators()`` as written. The data settle what they hold."""
        kind, name = str(_called(node)), self.display(node)
        option = [k.value for k in node.keywords if k.arg == _GATHERERS[kind]]
        texts = [each.value for each in option if isinstance(each, ast.Constant)]
        aliases = [a.id for a in node.args if isinstance(a, ast.Name)]
        for alias in aliases:
            if not ALIAS.fullmatch(alias):
                find_column(alias, self.columns, name)
        is_plain = len(texts) == len(node.keywords) and all(isinstance(t, str) and t for t in texts)
        if not (is_plain and 0 < len(set(aliases)) == len(node.args)):
            raise SyntaxError(f"{kind}() takes columns, each once, and {_GATHERERS[kind]}='...'")
        columns = {alias: self.column(alias) for alias in aliases}
        return Variable(name, columns, answers=Answers(kind, option=str(texts[0]) if texts else ""))

    def variable(self, node: ast.expr) -> Variable:
        if isinstance(node, ast.Call) and _is_ours(node, _GATHERERS):
            return self.gathered(node)
        for inner in ast.walk(node):
            if _is_ours(inner, _GATHERERS):
                raise SyntaxError(
                    f"{_called(inner)}() is a term, and stands in no call but block()"
                )
        names = list(dict.fromkeys(n.id for n in ast.walk(node) if isinstance(n, ast.Name)))
        columns = {name: self.column(name) for name in names if ALIAS.fullmatch(name)}
        if isinstance(node, ast.Name) and columns:
            return Variable(str(columns[node.id]), columns)
        from kettenring.design.transforms import FUNCTIONS

        free = [name for name in names if name not in columns and name not in FUNCTIONS]
        visible = callers_names() if free else {}
        for name in free:
            if not columns or (name not in visible and not hasattr(builtins, name)):
                find_column(name, self.columns, self.display(node))
        if not columns:
            raise KettenringError(f"{self.display(node)} uses no column of the data.")
        scope = {name: visible[name] for name in free if name in visible}
        scope |= {k: Module(v.__name__) for k, v in scope.items() if isinstance(v, ModuleType)}
        return Variable(self.display(node), columns, ast.unparse(node), _called(node), scope)

    def alias(self, name: str) -> str:
        find_column(name, self.columns, "the formula")
        return f"_column{self.names.index(name)}_"

    def column(self, alias: str) -> Hashable:
        position = int(alias.strip("_").removeprefix("column"))
        if self.names[position] in self.repeated:
            find_column(self.names[position], self.columns, "the formula")
        return self.columns[position]

    def display(self, node: ast.expr) -> str:
        return ALIAS.sub(lambda match: self.names[int(match[1])], ast.unparse(node))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Leave a function's name alone, even if a column has it too."""
        is_module = isinstance(node.func, ast.Attribute) and ast.unparse(node.func.value) == "np"
        if not (isinstance(node.func, ast.Name) or is_module):
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Name(self, node: ast.expr) -> ast.AST:
        name = ast.unparse(node)
        return ast.Name(self.alias(name)) if name in self.names else self.generic_visit(node)

    visit_Attribute = visit_Name  # Sepal.Length is one name


class _Substitution(ast.NodeTransformer):
    """Stands one column in for a selection."""

    def __init__(self, selection: str, alias: str) -> None:
        self.selection, self.alias = selection, alias

    def visit_Call(self, node: ast.expr) -> ast.AST:
        is_it = ast.unparse(node) == self.selection
        return ast.Name(self.alias) if is_it else self.generic_visit(node)

    visit_Name = visit_Call


def _inner_dot(code: str, match: re.Match[str]) -> str:
    """Give a dot that is a call's argument a name, so that Python can read it."""
    is_grouped = re.search(r"(^|[^\w(,\s])[\s(]*\($", code[: match.start()])
    return match[0] if is_grouped else _DOT


def _selections(node: ast.AST) -> Iterator[ast.expr]:
    for each in ast.walk(node):
        if _is_ours(each, _SELECTORS) or (isinstance(each, ast.Name) and each.id == _DOT):
            assert isinstance(each, ast.expr)
            yield each


def _is_ours(node: ast.AST, names: Collection[str]) -> bool:
    """Whether this calls one of these functions, and not a user's own of the same name."""
    name = _called(node)
    return name is not None and name in names and not callable(callers_names().get(name))


def _called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
