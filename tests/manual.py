"""Run the examples on pages of the manual, and compare their output with what the pages show.

    python tests/manual.py [--refresh] PAGE...

`--refresh` rewrites the shown lines that no longer match.
"""

import argparse
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import chdir
from difflib import SequenceMatcher, ndiff
from itertools import groupby
from pathlib import Path
from subprocess import DEVNULL
from tempfile import TemporaryDirectory

from typer.testing import CliRunner

from supplypact.cli import app

BLOCK = re.compile(r"^(?:<!-- (?P<note>[^\n]*) -->\n)?```(?P<language>\w+)\n(?P<text>.*?)^```", re.M | re.S)
COMMAND = re.compile(r"^\$ (?P<program>supplypact|cp) (?P<arguments>.*)\n(?P<shown>(?:(?!\$ ).*\n)*)", re.M)
DECIMAL = re.compile(r"(?<![\w.])\d[\d,]*\.\d+(?!\.?\d)")
SUPPLYPACT = sys.executable, "-c", "from supplypact.cli import main; main()"
OMITTED = "..."
WIDEST_TOLERANCE = 0.03


def tolerance_in(note):
    """Return the relative tolerance that the comment before an example gives. It is 0 with no comment."""
    if note is None:
        return 0.0
    marked = re.fullmatch(r"varies by (\d+(?:\.\d+)?)%: \S.*", note)
    if not marked or float(marked[1]) / 100 > WIDEST_TOLERANCE:
        raise ValueError(f"{note!r}: write 'varies by N%: the reason', with at most {WIDEST_TOLERANCE:.0%}")
    return float(marked[1]) / 100


def words(line):
    """Split a line into words, ignoring the widths of columns and rules."""
    return re.sub("─+", "─", line).split()


def matches(shown, printed, tolerance=0.0):
    """Whether two lines agree. A tolerance applies only to the size of figures with a decimal point."""
    shown, printed = words(shown), words(printed)
    if shown[-1:] == [OMITTED]:
        shown, printed = shown[:-1], printed[: len(shown) - 1]
    shown, printed = " ".join(shown), " ".join(printed)
    if not tolerance or DECIMAL.split(shown) != DECIMAL.split(printed):
        return shown == printed
    sizes = ([float(each.replace(",", "")) for each in DECIMAL.findall(line)] for line in (shown, printed))
    return all(abs(found - expected) <= tolerance * expected for expected, found in zip(*sizes, strict=True))


def most_alike(shown, lines):
    """Return the place of the line that most resembles a shown one, going by words first and figures second."""
    start = len(words(shown)) - 1 if shown.endswith(OMITTED) else None

    def likeness(place):
        pair = [" ".join(words(line)[:start]) for line in (shown, lines[place])]
        wording = [re.sub(r"-?\d[\d,.]*", "#", line) for line in pair]
        return SequenceMatcher(None, *wording).ratio(), SequenceMatcher(None, *pair).ratio()

    return max(range(len(lines)), key=likeness)


def find(passage, printed, tolerance):
    """Return a passage as it should be shown, and the printed lines after it.

    A passage that was not printed is replaced by the lines between the best matches for its first and its last.
    """
    shown = [line for line in passage if line.strip()]
    if not shown:
        return passage, printed
    for start in range(len(printed) - len(shown) + 1):
        if all(matches(line, printed[start + place], tolerance) for place, line in enumerate(shown)):
            return passage, printed[start + len(shown) :]
    if not printed:
        return [], []
    start = most_alike(shown[0], printed)
    end = start + most_alike(shown[-1], printed[start:]) + 1
    kept = [next((line for line in shown if matches(line, each, tolerance)), each) for each in printed[start:end]]
    return kept, printed[end:]


def updated(shown, output, tolerance=0.0):
    """Return the shown text as it should be. Each passage between `...` lines must be printed unbroken, in turn."""
    unread, result = [line.rstrip() for line in output.splitlines() if line.strip()], []
    for omitted, lines in groupby(shown.splitlines(), key=lambda line: line == OMITTED):
        passage = list(lines)
        if not omitted:
            passage, unread = find(passage, unread, tolerance)
        result.extend(passage)
    return "".join(f"{line}\n" for line in result)


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def run_commands(text, tolerance):
    """Run a console example, and return it with its output brought up to date.

    A command that ends in `&` runs in a process of its own beside those after it. Loopback addresses get free ports.
    """
    beside = []

    def run(command):
        typed = re.sub(r"127\.0\.0\.1:\d+", lambda _: free_address(), command["arguments"])
        arguments = shlex.split(typed, comments=True)
        if command["program"] == "cp":
            for source in arguments[:-1]:
                shutil.copy(source, arguments[-1])
            return command[0]
        if arguments[-1] == "&":
            beside.append(subprocess.Popen([*SUPPLYPACT, *arguments[:-1]], stdin=DEVNULL, stdout=DEVNULL))
            return command[0]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return f"$ supplypact {command['arguments']}\n{updated(command['shown'], result.stdout, tolerance)}"

    try:
        current = COMMAND.sub(run, text)
        assert [each.wait(60) for each in beside] == [0] * len(beside)
    finally:
        for each in beside:
            each.kill()
    return current


def run_page(page):
    """Run a page's examples in an empty folder, and return its text with the output brought up to date."""
    source, names = page.read_text(encoding="utf-8"), {"__name__": "example"}

    def run(block):
        language, text = block["language"], block["text"]
        if language in ("toml", "csv") and (named := re.match(r"# (\S+\.\w+)\n", text)):
            Path(named[1]).write_text(text[named.end() :], encoding="utf-8")
        elif language == "python":
            lines_above = "\n" * source.count("\n", 0, block.start("text"))  # so that errors give the page's line
            exec(compile(lines_above + text, str(page), "exec"), names)
        elif language == "console":
            return f"{source[block.start() : block.start('text')]}{run_commands(text, tolerance_in(block['note']))}```"
        return block[0]

    with TemporaryDirectory() as folder, chdir(folder):
        return BLOCK.sub(run, source)


def changes(before, after):
    """List the lines that differ: those shown with a minus, and those printed with a plus."""
    return [line for line in ndiff(before.splitlines(), after.splitlines()) if line[0] in "-+"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="+", type=Path)
    parser.add_argument("--refresh", action="store_true")
    options, stale = parser.parse_args(arguments), False
    for page in options.pages:
        current = run_page(page.resolve())
        changed = changes(page.read_text(encoding="utf-8"), current)
        print(f"{page}: {'differs' if changed else 'as shown'}", *changed, sep="\n")
        if options.refresh:
            page.write_text(current, encoding="utf-8")
        elif changed:
            stale = True
    return int(stale)


if __name__ == "__main__":
    sys.exit(main())
