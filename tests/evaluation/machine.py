"""Where the figures were taken."""

import os
import platform
import sqlite3

from tests.evaluation.table import Table


def tables(scratch):
    system = f"{platform.system()} {platform.machine()}"
    row = [system, os.cpu_count(), platform.python_version(), sqlite3.sqlite_version]
    yield Table("machine", ["System", "Cores", "Python", "SQLite"], [row])
