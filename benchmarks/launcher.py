"""Runs a command and writes down what it cost: launcher.py RESULT_FILE MEMORY_CAP COMMAND...

A child's peak memory starts at its parent's, so the parent must be as small as this script.
"""

import os
import resource
import sys
import time


def main() -> None:
    result, cap, *command = sys.argv[1:]
    if int(cap):
        resource.setrlimit(resource.RLIMIT_AS, (int(cap), int(cap)))
    began = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    wall_s = time.perf_counter() - began
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(result, "w") as file:
        print(usage.ru_utime + usage.ru_stime, wall_s, peak_bytes / 1e6, file=file)
    sys.exit(os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    main()
