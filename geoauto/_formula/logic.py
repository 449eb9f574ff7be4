"""R's logical operators, which bind more loosely than comparisons. In Python, & and | bind more tightly."""

import ast
import re

QUOTED = r"`[^`]*`|\"[^\"]*\"|'[^']*'"
_R_OPERATOR = re.compile(rf"{QUOTED}|%in%\s*c\((?P<items>[^()]*)\)|(?P<sign>&&?|\|\|?|!(?!=)|%in%)")
_WORDS = {"&": " and ", "|": " or ", "!": " not ", "%": " in "}
_CONNECTIVES: dict[type, str] = {ast.BitAnd: "and", ast.And: "and", ast.BitOr: "or", ast.Or: "or"}


def read(code: str) -> ast.expr:
    """The tree of an expression. Where both languages agree it is Python's, so that a term is named as it was typed."""
    as_in_r = _tree(_R_OPERATOR.sub(_in_words, code))
    try:
        as_in_python = _tree(code)
    except SyntaxError:
        return as_in_r
    return as_in_python if _meaning(as_in_python) == _meaning(as_in_r) else as_in_r


def bracketed_as_in_python(formula: str) -> str:
    """A formula whose & and | were meant with Python's precedence, with the brackets that keep that meaning."""
    # Of the same length, so that positions carry over: names and text become x, and ~ and : become plain operators.
    masked = re.sub(QUOTED, lambda match: "x" * len(match[0]), formula)
    masked = re.sub(r"[^\W\d]\w*(\.\w+)+|[^\x00-\x7f]", lambda match: "x" * len(match[0]), masked)
    masked = re.sub(r"\s", " ", masked).replace("~", "+").replace(":", "*")
    insertions = []
    for node in ast.walk(_tree(masked)):
        if isinstance(node, ast.Compare):
            for side in filter(_is_connective, [node.left, *node.comparators]):
                insertions += [(side.col_offset - 1, "("), (int(side.end_col_offset or 0) - 1, ")")]
    for at, bracket in sorted(insertions, reverse=True):
        formula = formula[:at] + bracket + formula[at:]
    return formula


def _tree(code: str) -> ast.expr:
    return ast.parse(f"({code})", mode="eval").body


def _in_words(match: re.Match[str]) -> str:
    if match["items"] is not None:
        return f" in [{match['items']}]"
    return _WORDS[match["sign"][0]] if match["sign"] else match[0]


def _is_connective(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp | ast.BoolOp) and type(node.op) in _CONNECTIVES


def _meaning(node: ast.AST, within: str | None = None) -> str:
    """A spelling in which both forms of a connective, and any grouping of one connective, are the same."""
    children = [child for child in ast.iter_child_nodes(node) if not isinstance(child, ast.operator | ast.boolop)]
    word = _CONNECTIVES.get(type(getattr(node, "op", None)))
    inner = " ".join(_meaning(child, word) for child in children)
    return inner if word is not None and word == within else f"{word or type(node).__name__}({inner})"
