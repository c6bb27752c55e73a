"""Write the tables of docs/benchmarks from the commands that stand above them.

A table lies between the comments `<!-- printed -->` and `<!-- end -->`, right below a block of commands, and is what
the last of those prints. The runner's tables are made from its records.
"""

import re
import shlex
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence

from benchmarks.optimizer.__main__ import tables
from benchmarks.optimizer.ours import ROOT
from benchmarks.optimizer.report import NOT_MEASURED

PAGES = sorted((ROOT / "docs" / "benchmarks").glob("*.md"))
_TABLE = re.compile(
    r"(^\$ python -m ([^\n]*)\n```\n\n<!-- printed -->\n)(.*?)(<!-- end -->)", re.MULTILINE | re.DOTALL
)
_OUR_RUNS = re.compile(r"^\$ python -m benchmarks\.optimizer (.* --record simtell)\b", re.MULTILINE)


def _chosen(command: str, patterns: Sequence[str]) -> bool:
    return any(re.search(pattern, command) for pattern in patterns)


def our_runs(page: str, patterns: Sequence[str]) -> Iterator[list[str]]:
    """The runner's arguments, for each command of the page that runs Simtell and matches a pattern."""
    return (shlex.split(command) for command in _OUR_RUNS.findall(page) if _chosen(command, patterns))


def refreshed(page: str, measure: Sequence[str] = ()) -> str:
    def printed(found: re.Match[str]) -> str:
        module, *arguments = shlex.split(found[2], comments=True)
        if module == "benchmarks.optimizer":
            text = tables([*arguments, "--seeds", "0"])
        elif _chosen(found[2], measure):
            command = [sys.executable, "-m", module, *arguments]
            text = subprocess.run(
                command, cwd=ROOT, check=True, stdout=subprocess.PIPE, encoding="utf-8"
            ).stdout
        else:
            return found[0]
        return f"{found[1]}\n{text.strip()}\n\n{found[4]}"

    return _TABLE.sub(printed, page)


def unmeasured(page: str) -> list[str]:
    """The commands whose tables have no figures of Simtell's."""
    return [command for _, command, text, _ in _TABLE.findall(page) if NOT_MEASURED in text]


def main() -> None:
    parser = ArgumentParser(prog="python -m benchmarks.optimizer.manual", description=__doc__)
    add, patterns = parser.add_argument, {"nargs": "+", "default": [], "metavar": "REGEX"}
    add("--run", **patterns, help="first make Simtell's missing runs, for the commands that match")
    add("--seeds", type=int, default=10, help="runs a problem (default: %(default)s)")
    add("--jobs", type=int, default=1, help="processes for those runs")
    add("--measure", **patterns, help="take the timings again, for the commands that match")
    options = parser.parse_args()
    missing = []
    for page in PAGES:
        for arguments in our_runs(page.read_text("utf-8"), options.run):
            print(shlex.join(arguments), file=sys.stderr)
            tables([*arguments, "--seeds", str(options.seeds), "--jobs", str(options.jobs)])
    for page in PAGES:
        text = refreshed(page.read_text("utf-8"), options.measure)
        page.write_text(text, "utf-8")
        missing += [f"{page.name}: {command}" for command in unmeasured(text)]
    if missing:
        sys.exit("\n".join(["These tables have no figures of Simtell's:", *missing]))


if __name__ == "__main__":
    main()
