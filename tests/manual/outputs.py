"""Whether the output that a page shows is what its example printed.

Words must be the same, but spaces and line breaks do not count. A line of `...` is any text.
"""

import difflib
import re
import textwrap

WITHIN = 1e-4  # far above what another processor changes, unless a page allows more
ROUNDED_FROM = 3  # a number of so many digits may also differ by one in its last
ROUNDING_NOISE = 1e-11
SMALL = 1e-4  # a smaller number of one or two digits is an estimate of an error
ROUGH_FACTOR = 5  # by which such an estimate may differ, and a count of the solver's work
WIDTH = 96

GAP = re.compile(r"(?m)^ *\.\.\.\n")
DATE, NUMBER = r"\d{4}-\d\d-\d\d", r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"{DATE}|{NUMBER}|\w+|\S")
WORK = re.compile(r"(steps|evaluations|knots|draws|times the tolerance|of the optimum)\b")


def agree(shown, printed, within=WITHIN):
    actual = TOKEN.findall(printed)
    parts = [TOKEN.findall(part) for part in GAP.split(shown)]
    position = 0
    for index, part in enumerate(parts):
        last = len(actual) - len(part)
        starts = [
            start
            for start in range(position, last + 1)
            if (index > 0 or start == 0) and (index < len(parts) - 1 or start == last)
        ]
        found = next((s for s in starts if _stands_at(part, actual, s, within)), None)
        if found is None:
            return False
        position = found + len(part)
    return True


def _stands_at(part, actual, start, within):
    return all(
        token == actual[k] or _close(token, actual[k], within, " ".join(actual[k + 1 : k + 4]))
        for k, token in enumerate(part, start)
    )


def _close(first, second, within, following):
    if not (re.fullmatch(NUMBER, first) and re.fullmatch(NUMBER, second)):
        return False
    a, b = (float(text.replace(",", "")) for text in (first, second))
    low, high = sorted((abs(a), abs(b)))
    digits = max(map(_digits, (first, second)))
    if high < ROUNDING_NOISE:
        return True
    if WORK.match(following) or (high < SMALL and digits < ROUNDED_FROM):
        return high <= ROUGH_FACTOR * low
    last_digit = 10.0 ** (int(f"{high:e}".partition("e")[2]) + 1 - digits)
    return abs(a - b) <= within * high + 1.01 * last_digit * (digits >= ROUNDED_FROM)


def _digits(number):
    return len(re.sub(r"\D", "", number.partition("e")[0]).lstrip("0"))


def renewed(shown, printed):
    """What to show instead: all that was printed, or the parts that are most like the old ones."""
    lines = [piece + "\n" for line in printed.rstrip().splitlines() for piece in _wrapped(line)]
    parts = GAP.split(shown)
    if len(parts) == 1:
        return "".join(lines)
    kept = []
    for index, part in enumerate(parts):
        count = part.count("\n")
        starts = range(max(len(lines) - count, 0) + 1)
        starts = starts[:1] if index == 0 else starts[-1:] if index == len(parts) - 1 else starts
        likeness = [
            difflib.SequenceMatcher(
                None, part.split(), "".join(lines[s : s + count]).split()
            ).ratio()
            for s in starts
        ]
        start = starts[likeness.index(max(likeness))]
        kept.append("".join(lines[start : start + count]))
        lines = lines[start + count :]
    return "...\n".join(kept)


def _wrapped(line):
    """Long sentences are broken, and the rows of tables are not."""
    line = line.rstrip()
    if len(line) <= WIDTH or "  " in line.lstrip():
        return [line]
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    return textwrap.wrap(
        line, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
