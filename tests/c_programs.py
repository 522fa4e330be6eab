"""Build small C programs around an export. Files with the same text are compiled once."""

import hashlib
import json
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
# The sanitisers' checks as calls, not pasted in, take a third of the time to compile.
SANITISED = [
    "-fsanitize=address,undefined",
    "-fno-sanitize-recover=all",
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
    def __init__(self, folder, command=("gcc", *SANITISED), runner=()):
        require(command[0], *runner)
        self._folder, self._command, self._runner = folder, [*command, *STRICT], runner

    def objects(self, export):
        objects = []
        for source in sorted(export.folder.glob("*_*.c")):
            objects.append(self._folder / f"{hashlib.sha256(source.read_bytes()).hexdigest()[:16]}.o")
            if not objects[-1].exists():
                run(*self._command, "-c", source, "-o", objects[-1])
        return objects

    def output(self, main, *exports):
        program, includes = self._folder / "program", [f"-I{export.folder}" for export in exports]
        run(
            *self._command,
            *includes,
            main,
            *(own for export in exports for own in self.objects(export)),
            "-lm",
            "-o",
            program,
        )
        return run(*self._runner, program)

    def example(self, export):
        return json.loads(self.output(export.folder / "example.c", export))

    def lines(self, export, statements):
        """The numbers that the statements show, line by line."""
        main = self._folder / "main.c"
        main.write_text(_MAIN.replace("STATEMENTS", ";\n    ".join([*statements, ""])))
        return [np.array(line.split(), dtype=float) for line in self.output(main, export).splitlines()]
