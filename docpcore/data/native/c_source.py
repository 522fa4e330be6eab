"""What the compiler gives when it is asked for C."""

from typing import NamedTuple


class CSource(NamedTuple):
    """Pieces of C99. Each needs `declarations` before it.

    PREFIX_call(number, frame) runs a method. The frame has the address of its object's words and then its arguments,
    an array as its address and size. The result replaces them, and 0 is returned unless the method raises.
    """

    declarations: str
    code: str  # it depends on the plugins alone
    loops: str  # those generated for the problem
    members: list[str]  # of the struct PREFIX_workspace
    size: int  # of that struct, in bytes
    filling: str  # defines fill_workspace(PREFIX_workspace *)
    entries: dict[str, tuple[int, int]]  # for each method: its number, and its object's place in the member `of_word`


class StaysPython(Exception):
    """Its argument lists what has no compiled form: the protocol of each, if any, and its name."""
