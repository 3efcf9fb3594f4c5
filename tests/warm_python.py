"""A stand-in for `python -m MODULE` that forks a process which has done the slow imports.

Imports are most of the cost of a tiny study: three seconds for Snakemake, and up to one a job.
A fork runs the real module, with its caller's arguments, folder, environment and streams. It joins
its caller's process group, and so gets the signals that are sent to that.
"""

import marshal
import os
import socket
import sys

LONGEST_SECONDS = 300


def start(folder):
    """Write the stand-in, `folder/python`, and start the process behind it."""
    import shlex
    import subprocess

    address = str(folder / "socket")
    words = shlex.join([sys.executable, "-I", "-S", __file__, "call", address])
    (folder / "python").write_text(f'#!/bin/sh\nexec {words} "$@"\n')
    (folder / "python").chmod(0o755)
    with socket.create_server(address, family=socket.AF_UNIX) as listener:
        words = [sys.executable, "-P", __file__, "serve", str(listener.fileno()), folder / "python"]
        return subprocess.Popen(words, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])


def call(address, *arguments):
    with socket.socket(socket.AF_UNIX) as line:
        line.connect(address)
        socket.send_fds(line, [b"."], [0, 1, 2])
        place = os.getcwd(), dict(os.environ), os.getpgrp()  # noqa: PTH109
        line.sendall(marshal.dumps((arguments, *place)))
        line.shutdown(socket.SHUT_WR)
        sys.exit(line.recv(1)[0])


def serve(descriptor, stand_in):
    """Until the tests close its input."""
    import select

    get_ready()
    sys.executable, listener, children = stand_in, socket.socket(fileno=int(descriptor)), []
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as line:
            if not (child := os.fork()):
                if not (grandchild := os.fork()):
                    become(line)
                code = os.waitstatus_to_exitcode(os.waitpid(grandchild, 0)[1])
                line.send(bytes([code % 256]))
                os._exit(0)
        children = [one for one in [*children, child] if not os.waitpid(one, os.WNOHANG)[0]]


def get_ready():
    import gc
    import io

    import scipy.optimize  # noqa: F401
    import snakemake.cli
    import snakemake.common
    from matplotlib.figure import Figure

    import stars
    from stars.pipeline.planner import DOWNSTREAM_CODE, PACKAGE
    from stars.report import figures, page, tables  # noqa: F401
    from stars.runs import runner  # noqa: F401
    from stars.study import digests

    snakemake.cli.get_argument_parser()  # loads the plugins
    snakemake.common.parse_uri("Snakefile")
    stars.minimize(sum, [0], budget=9)
    for kind in ("png", "pdf"):
        Figure().add_subplot().figure.savefig(io.BytesIO(), format=kind)
    # The digests of the package's own files, which no test edits in place.
    for name in ("paper", "adaptive"):
        digests.algorithm_code(name, [])
    digests.lockstep_code()
    digests.problem_code([], "catalog")
    digests.fingerprint(file for kind in DOWNSTREAM_CODE for file in PACKAGE.glob(kind))
    gc.freeze()


def become(line):
    import atexit
    import runpy
    import signal
    import traceback

    for number, stream in enumerate(socket.recv_fds(line, 1, 3)[1]):
        os.dup2(stream, number)
        os.close(stream)
    arguments, folder, environment, group = marshal.loads(line.makefile("rb").read())
    os.setpgid(0, group)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.alarm(LONGEST_SECONDS)
    module, *sys.argv[1:] = arguments[arguments.index("-m") + 1 :]
    if arguments[0] != "-P":
        sys.path.insert(0, folder)
    code = 0
    try:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    except SystemExit as ending:
        code = ending.code or 0
    except BaseException:
        code = traceback.format_exc()
    if not isinstance(code, int):
        print(code, file=sys.stderr)
    # As Python ends, but without freeing every module.
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(code if isinstance(code, int) else 1)


if __name__ == "__main__":
    {"call": call, "serve": serve}[sys.argv[1]](*sys.argv[2:])
