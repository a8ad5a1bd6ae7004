"""Finds the English in the source that can reach a report."""

import ast
import re
from pathlib import Path

import pqnet_central

ROOT = Path(pqnet_central.__file__).parent
# Every text in these may reach a report.
WORDED = (
    "reports/**/*.py",
    "analysis/**/*.py",
    "store/doubts.py",
    "services/judging.py",
    "services/survey.py",
)
NOT_IN_REPORTS = {
    *("reports/alerts.py", "reports/mail.py", "reports/webhook.py", "reports/html.py", "reports/pdf.py"),
    *(
        "reports/packing/pieces.py",
        "reports/translation.py",
        "reports/style.py",
        "reports/spreadsheets.py",
        "reports/fonts.py",
        "reports/localised.py",
    ),
    *("reports/figures/canvas.py", "reports/figures/phasors.py", "analysis/trend_quantities.py"),
}
# In these, only what is made into a doubt.
DOUBTING = ("importers/**/*.py", "services/**/*.py")
_MAKES_DOUBT = re.compile(r"\b(Doubt|doubt|guess|caution)$")
_FOR_PROGRAMS = re.compile(r"\b(TypeVar|ParamSpec|cast|Field|compile|text|split|_log\.\w+|progress|track)$")
_OTHER_OPTIONS = ("loc", "textcoords", "xycoords", "description")


def _texts(node):
    if isinstance(node, ast.Raise | ast.Assert) or (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ):
        return
    if isinstance(node, ast.Call) and _FOR_PROGRAMS.match(ast.unparse(node.func).removeprefix("re.")):
        return
    if isinstance(node, ast.keyword) and node.arg in _OTHER_OPTIONS:
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(each.value if isinstance(each, ast.Constant) else "{}" for each in node.values)
        for each in node.values:
            yield from _texts(each.value) if isinstance(each, ast.FormattedValue) else ()
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for field, children in ast.iter_fields(node):
            for child in children if isinstance(children, list) else [children]:
                if isinstance(child, ast.AST) and field not in ("annotation", "returns"):
                    yield from _texts(child)


def _doubts(tree):
    for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
        nodes = list(ast.walk(function))
        for call in nodes:
            if isinstance(call, ast.Call) and _MAKES_DOUBT.search(ast.unparse(call.func)):
                yield from _texts(call)
                given = {node.id for node in ast.walk(call) if isinstance(node, ast.Name)}
                for node in nodes:
                    if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) in given:
                        yield from _texts(node.value)


def report_texts():
    """Each text that has words, with `{}` for its values, and the file that it is in."""
    found = {}
    for patterns, scan in ((DOUBTING, _doubts), (WORDED, _texts)):
        for path in sorted(path for pattern in patterns for path in ROOT.glob(pattern)):
            if (name := path.relative_to(ROOT).as_posix()) not in NOT_IN_REPORTS:
                found |= dict.fromkeys(scan(ast.parse(path.read_text(encoding="utf-8"))), name)
    return {
        text: name for text, name in found.items() if re.search(r"[a-z]{2} | [a-z]{2}|^[A-Z][a-z]{3,}$", text)
    }


def phrases(text):
    """Runs of words, without what stands between them: values, numbers and punctuation."""
    parts = re.split(r"(?:\bw)?\{\w*\}|[^\w' -]|\d", text.lower())
    return [phrase for part in parts if len(phrase := part.strip(" -'")) > 2]
