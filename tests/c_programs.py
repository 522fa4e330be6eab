"""Build small C programs around an export. Files with the same text are compiled once."""

import hashlib
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
# Traps and calls are quicker to compile than reports and pasted checks. Leave them out to see what was undefined.
SANITISED = [
    "-fsanitize=address,undefined",
    "-fsanitize-undefined-trap-on-error",
    "--param=asan-instrumentation-with-call-threshold=0",
]

_MAIN = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include "docp_solver.h"
#define SHOW(value) printf("%.17g ", (double)(value))
#define END puts("")

void show_result(const docp_workspace *w, docp_status status) {
    double z[DOCP_NX + DOCP_NU];
    SHOW(status), SHOW(docp_cost(w)), SHOW(docp_iterations(w));
    for (int k = 0; !docp_get_x(w, k, z); k++) for (int i = 0; i < DOCP_NX; i++) SHOW(z[i]);
    for (int k = 0; !docp_get_u(w, k, z); k++) for (int i = 0; i < DOCP_NU; i++) SHOW(z[i]);
    END;
}

void show_step(docp_workspace *w, const double *x) {
    double u[DOCP_NU + 1] = {0};
    SHOW(docp_step(w, x, u)), SHOW(docp_used_fallback(w)), SHOW(docp_iterations(w));
    for (int i = 0; i < DOCP_NU; i++) SHOW(u[i]);
    END;
}

int main(void) {
    docp_workspace *w = malloc(sizeof *w);
    docp_init(w);
    STATEMENTS
    free(w);
    return 0;
}
"""


def require(*programs):
    for program in programs:
        if shutil.which(program) is None:
            pytest.skip(f"{program} is not installed")


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[:4000]
    return done.stdout


def array(values):
    entries = (
        repr(value).replace("inf", "INFINITY").replace("nan", "NAN")
        for value in np.ravel(values).astype(float).tolist()
    )
    return f"(const double[]){{{', '.join(entries)}}}"


class Compiler:
    def __init__(self, folder):
        require("gcc")
        self._folder, self._command = folder, ["gcc", *SANITISED, *STRICT]

    def _object(self, source):
        path = self._folder / f"{hashlib.sha256(source.read_bytes()).hexdigest()[:16]}.o"
        if not path.exists():
            run(*self._command, "-c", source, "-o", path)
        return path

    def lines(self, export, statements):
        """The numbers that the statements show, line by line."""
        main, program = self._folder / "main.c", self._folder / "program"
        main.write_text(_MAIN.replace("STATEMENTS", ";\n    ".join([*statements, ""])))
        objects = map(self._object, export.folder.glob("docp_*.c"))
        run(*self._command, f"-I{export.folder}", main, *objects, "-lm", "-o", program)
        return [np.array(line.split(), dtype=float) for line in run(program).splitlines()]
