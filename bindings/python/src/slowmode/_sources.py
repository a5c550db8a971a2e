"""Chains from the gallery and from files."""

import ctypes
import os
from typing import get_args

from . import _library as c
from ._chain import Chain, ChainFile
from ._library import Direction, Format, Kind
from ._names import Naming

_DETECT = ctypes.c_int32(-1)
_NAME_BYTES = 64


def gallery_names() -> list[str]:
    """The names that `gallery` takes."""
    name = ctypes.create_string_buffer(_NAME_BYTES)
    names = []
    for index in range(c.size("gallery_count")):
        c.call("gallery_name", index, name, _NAME_BYTES)
        names.append(name.value.decode())
    return names


def gallery(name: str, states: int) -> Chain:
    """A model chain with about `states` states; grids round to whole sides."""
    return Chain._owning(c.create("chain", "chain_from_gallery", str(name), c.integer(states)))


def read(
    path: str | os.PathLike[str],
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    format: Format | None = None,
    undirected: bool = False,
    column: str | int | None = None,
) -> ChainFile:
    """Reads a chain from a file, which may be gzipped. Whatever is None is worked out from the file.

    `column` holds the values of an edge list: its name, its number from 1, or "none" for a 1 on each edge.
    """
    asked = (format, Format, "format"), (direction, Direction, "direction"), (kind, Kind, "kind")
    codes = [_DETECT if word is None else c.code(word, choices, name) for word, choices, name in asked]
    chosen = None if column is None else str(column)
    file = c.create("file", "file_read_column", os.fsencode(path), *codes, ctypes.c_int32(bool(undirected)), chosen)
    chain = Chain._owning(c.create("chain", "file_chain", file))
    format_code, direction_code, _, named = c.query("file_describe", file, outputs=(ctypes.c_int32,) * 4)
    notes = c.lines("file_notes", file)
    names = None
    if named:
        pointers = (ctypes.c_char_p * chain.states)()
        c.call("file_names", file, pointers, chain.states)
        names = [(name or b"").decode() for name in pointers]
        chain._naming = Naming(len(names), list(names))
    return ChainFile(
        chain, get_args(Format)[format_code], get_args(Direction)[direction_code], chain.kind, notes, names
    )
