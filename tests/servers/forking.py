"""Imports the command's libraries once, and forks a process for each command on stdin.

A job is a line of JSON. Its answer is a line with the exit status.
"""

import gc
import json
import os
import signal
import sys
from importlib import import_module

from gateway.cli import main

for name in ("grants", "guard", "keys", "log", "login", "reports", "tokens"):
    import_module(f"gateway.cli.{name}")
for name in ("gateway.upstream.http.browser", "gateway.guard.proxy"):
    import_module(name)
gc.freeze()

for job in map(json.loads, sys.stdin):
    if child := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        continue
    os.setsid()  # no prompt may reach the terminal that runs the tests
    signal.alarm(job["patience"])
    os.chdir(job["cwd"])
    os.environ.clear()
    os.environ.update(job["env"])
    for number, path in enumerate(job["streams"]):
        os.dup2(handle := os.open(path, os.O_WRONLY if number else os.O_RDONLY), number)
        os.close(handle)
    sys.argv = job["argv"]
    sys.exit(main())
