import os
import sys

# `python -m` puts the current folder first, where a user's secrets.py would hide the standard library's.
if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):
    sys.path.append(sys.path.pop(0))

from .cli import main

raise SystemExit(main())
