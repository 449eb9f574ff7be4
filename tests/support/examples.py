"""Run the examples on a page of the manual, and hold them to the output that it shows. `...` stands for any text."""

import contextlib
import doctest
import io
import re
import shlex


def assert_shows(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not shown.strip() or doctest.OutputChecker().check_output(shown, printed, flags), printed


def run_page(page, run_command):
    """`run_command` takes a command's words and returns what it printed. Returns the number of examples."""
    names, printed, count = {}, io.StringIO(), 0
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(block, names)
            count += 1
        elif language == "text":
            assert_shows(block, printed.getvalue())
        elif language == "console":
            for example in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.M)[1:]:
                command, _, shown = example.partition("\n")
                assert_shows(shown, run_command(shlex.split(command)))
                count += 1
    return count
