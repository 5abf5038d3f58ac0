"""What to write for a formula that follows the habits of R, Stata or patsy."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence

from bayes_sfa.data.names import same_name

_NAME = r"(?<![\w.])[^\W\d][\w.]*"
_ARGUMENT = r"((?:[^(),]|\((?:[^()]|\([^()]*\))*\))+?)"
_CALL = r"(?<![\w.])(?:{})\(\s*"
_MOST_CROSSED = 6

# Habits that have no counterpart in a formula.
_ADVICE = {
    r"\(\s*1\s*\|": "A random intercept belongs to the model: leave it out, and use "
    'sfa.models.true_random_effects, or dynamic(..., effects="random").',
    r"\w\([^|]*\|[^(]*\)|&": 'For "and", multiply the comparisons, as in I((a > 0) * (b > 0)); for "or", '
    "write I((a > 0) + (b > 0) > 0).",
    _CALL.format("lag|lead|diff|plm::lag") + r"|(?<![\w.])[LlDdFf]\d*\.[^\W\d]": "There are no lags, leads "
    'or differences in a formula. Add a column, such as frame.groupby(unit)["x"].shift() on rows sorted by '
    "time and without gaps. For a lagged response, use sfa.models.partial_adjustment.",
    _CALL.format("offset"): "Subtract an offset from the response: for log(y) ~ x + offset(log(L)), write "
    "log(y / L) ~ x.",
    _CALL.format("relevel|Treatment") + r"|(?<![\w.])i?b\d+\.[^\W\d]": "The base level is the first "
    "category. Order them with pandas.Categorical(column, categories=[base, ...]), and write C(column).",
    r"(?:^|[~+])\s*\.\s*(?:$|[-+])": 'A "." does not stand for the other columns. Name each, joined by +.',
    r",\s*nocons": 'For no intercept, write "0 +" before the terms.',
}


def advice(text: str, columns: Sequence[str]) -> str | None:
    """What to write in place of a refused formula, if it shows a habit from another program."""
    hidden: list[str] = []

    def hide(match: re.Match[str]) -> str:
        if match[0][0] not in "`'\"" and not ("." in match[0] and same_name(match[0], columns)):
            return match[0]
        hidden.append(match[0])
        return f"_{len(hidden) - 1}_hidden_"

    def restored(part: str) -> str:
        return re.sub(r"_(\d+)_hidden_", lambda m: hidden[int(m[1])], part.strip())

    text = re.sub(r"(?<![\w.])Q\(\s*(['\"])(.+?)\1\s*\)", r"Q(`\2`)", text)
    if "_hidden_" in text:
        return None
    text = re.sub(rf"`[^`]*`|'[^']*'|\"[^\"]*\"|{_NAME}", hide, text)
    if any(re.search(r"[&#$|]", column) and column in text for column in columns):
        return None  # Such a name as R&D needs back quotes, which the refusal says.
    frontier, bar, determinants = text.partition("|")
    if bar and frontier.count("(") == frontier.count(")"):
        if "~" not in frontier:
            return 'Give it only its own terms, joined by +, with no "|".'
        first, *rest = (restored(_rewritten(part)) for part in determinants.split("|"))
        return (
            f'The determinants of inefficiency are options of the model, not terms after "|". Write '
            f'"{restored(_rewritten(frontier))}" with mu_u="{first}" and inefficiency="truncnormal" for '
            f'Battese and Coelli\'s (1995) model, or with sigma_u="{first}" for the scale of u.'
            + (" Those of the noise go in sigma_v=." if rest else "")
        )
    for pattern, remedy in _ADVICE.items():
        if re.search(pattern, text):
            return remedy
    if "#" in (rewritten := _rewritten(text)):
        return "Write a:b for Stata's a#b, a * b for a##b, I(x**2) for c.x#c.x, and C(a) for a category."
    if rewritten == text:
        return None
    rewritten = re.sub(_CALL.format("ln"), "log(", rewritten)
    return f'Write "{restored(rewritten)}".'


def _rewritten(text: str) -> str:
    rules: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
        (rf"{_NAME}\$", ""),
        (rf"{_NAME}(?:\s*##?\s*{_NAME})+", _crossed),
        (r"(?<![\w.])i\.([^\W\d][\w.]*)", r"C(\1)"),
        (r"(?<![\w.])c\.(?=[^\W\d])", ""),
        (_CALL.format(r"factor|as\.factor|as_factor|as\.character"), "C("),
        (_CALL.format(r"as\.numeric|as\.integer"), "I("),
        (_CALL.format("Q") + r"(\w+)\)", r"\1"),
        (_CALL.format(r"ifelse|np\.where") + _ARGUMENT + r",\s*1\s*,\s*0\s*\)", r"I(\1)"),
        (_CALL.format(r"np\.power|pow") + _ARGUMENT + r",\s*([\d.]+)\s*\)", r"I((\1)**\2)"),
        (_CALL.format(r"np\.square") + _ARGUMENT + r"\)", r"I((\1)**2)"),
        (_CALL.format("log") + _ARGUMENT + r",\s*(?:base\s*=\s*)?(2|10)\s*\)", r"log\2(\1)"),
        (
            _CALL.format("poly") + _ARGUMENT + r",\s*(?:degree\s*=\s*)?([1-9])\s*(?:,\s*raw\s*=\s*\w+\s*)?\)",
            _polynomial,
        ),
        (r"\s*%in%\s*(?!\s|c\()", ":"),
    ]
    for pattern, replacement in rules:
        text = re.sub(pattern, replacement, text)
    return text


def _power(base: str, degree: int) -> str:
    whole = re.fullmatch(r"[\w.]+(\([^()]*\))?", base)
    if degree == 1:
        return base if whole else f"I({base})"
    return f"I({base}**{degree})" if whole else f"I(({base})**{degree})"


def _sum(terms: Sequence[str], match: re.Match[str]) -> str:
    """The terms in place of `match`, in brackets if an operator beside them binds more tightly than +."""
    before, after = match.string[: match.start()].rstrip(), match.string[match.end() :].lstrip()
    bound = len(terms) > 1 and (before.endswith(("*", ":", "-")) or after.startswith(("*", ":", "^")))
    return f"({' + '.join(terms)})" if bound else " + ".join(terms)


def _polynomial(match: re.Match[str]) -> str:
    return _sum([_power(match[1].strip(), degree) for degree in range(1, int(match[2]) + 1)], match)


def _crossed(match: re.Match[str]) -> str:
    """Stata's a#b and a##b, in which a variable is a category unless it is written c.a."""
    groups = [[name.strip() for name in group.split("#")] for group in match[0].split("##")]
    if len(groups) > _MOST_CROSSED:
        return match[0]
    terms = [
        ":".join(
            _power(name[2:], degree) if name.startswith("c.") else f"C({name.removeprefix('i.')})"
            for name, degree in Counter(itertools.chain(*chosen)).items()
        )
        for size in range(1, len(groups) + 1)
        for chosen in itertools.combinations(groups, size)
    ]
    return _sum(list(dict.fromkeys(terms)), match)
