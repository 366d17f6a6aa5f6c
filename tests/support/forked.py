"""A node in a forked process."""

import os
import runpy
import sys


def run_node(folder, module, *arguments):
    os.chdir(folder)
    log = os.open("nodes.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(log, stream)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")
