"""A command's peak memory.

Linux counts in a child's peak that of the process which started it, so the command is started by a
bare interpreter, and not by the benchmark with all its arrays.
"""

import subprocess
import sys

_STARTER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def with_peak_mb(*command):
    """Run a command, and return what it printed and its peak memory."""
    words = sys.executable, "-S", "-c", _STARTER, *map(str, command)
    printed = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
    *lines, peak_kb = printed.splitlines()
    return "\n".join(lines), int(peak_kb) / 1024
