"""A script that outlives a crash of the process that started it, and says where that happened.

Its arguments are the start of the message, and the folders that hold none of the user's code. Its
input is `faulthandler`'s. It is killed if all goes well, so the end of that input is a death.
"""

import linecache
import re
import sys


def describe(dump: str, not_own: tuple[str, ...]) -> str:
    cause = re.search("(?:Fatal Python error|fatal exception): (.*)", dump)
    if not cause:
        return "the process was killed, perhaps for lack of memory, or called os._exit"
    message = f"it crashed Python ({cause[1].lower()})"
    for file, line in re.findall(r'File "(.*)", line (\d+)', dump):  # the innermost first
        if not file.startswith((*not_own, "<frozen")) and not re.search(
            "(site|dist)-packages", file
        ):
            return f"{message}, at {file}:{line}: {linecache.getline(file, int(line)).strip()}"
    return message


if __name__ == "__main__":
    failure, *folders = sys.argv[1:]
    sys.exit(f"error: {failure}: {describe(sys.stdin.read(), tuple(folders))}")
