"""Does once what each start of the command does, and forks a process for each connection.

A job is JSON with three descriptors. The answers are its process id, and later its exit status.
"""

import atexit
import gc
import json
import os
import select
import signal
import socket
import sys
import threading
from importlib import import_module

from adapters.document import Model
from gateway.cli import main

MODULES = """
    gateway.cli.commands gateway.cli.calls gateway.cli.grants gateway.cli.graph gateway.cli.guard
    gateway.cli.keys gateway.cli.log gateway.cli.login gateway.cli.reports gateway.cli.serve
    gateway.cli.tokens gateway.guard.proxy gateway.http.server gateway.store.postgres
    gateway.upstream.http.browser adapters.closure.python.server adapters.closure.skill structlog
"""


def build(model):
    model.model_rebuild()
    for each in model.__subclasses__():
        build(each)


def next_job(listener):
    """Returns only in a new process, whose parent waits for it."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as connection:
            if os.fork():
                continue
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            _, streams, _, _ = socket.recv_fds(connection, 1, 3)
            with connection.makefile() as lines:
                job = json.loads(lines.readline())
            child = os.fork()
            for number, handle in enumerate(streams):
                if not child:
                    os.dup2(handle, number)
                os.close(handle)
            if not child:
                return job
            try:
                connection.sendall(b"%8d" % child)
                connection.sendall(b"%8d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
            finally:
                os._exit(0)
    sys.exit()  # the tests have ended


for name in MODULES.split():
    import_module(name)
build(Model)
gc.freeze()

job = next_job(socket.socket(fileno=int(sys.argv[1])))
os.setsid()  # no prompt may reach the terminal that runs the tests
os.chdir(job["cwd"])
os.environ.clear()
os.environ.update(job["env"])
sys.argv = job["argv"]
try:
    sys.exit(main())
except SystemExit as ending:
    if not isinstance(ending.code, int | None):
        raise
    # As Python ends, but without freeing each object, which would copy every page.
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(ending.code or 0)
