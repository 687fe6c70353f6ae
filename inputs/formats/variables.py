"""The named parts of a file, and the choice of one or more with the option `variable`."""

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ...wording import option_name
from ..tables.grid import listed
from . import size_limits as limits
from .json_yaml import JsonValue

Variables = dict[str, Any]
"""By name: a NumPy array, a SciPy sparse matrix, or a few words on why it cannot be used."""


def wanted_names(wanted: str, variables: Variables) -> list[str]:
    """The names in the option's value, each of which must be one of `variables`."""
    names = [wanted] if wanted in variables else [name.strip() for name in wanted.split(",")]
    for name in names:
        if name not in variables:
            raise InputError(
                f"{option_name('variable')} {name!r} is none of its variables: "
                f"{listed(list(variables)) or 'it has none'}"
            )
    return names


def only_array(variables: Variables) -> str:
    """The one variable that could be meant. Scalars count only if there is nothing else."""
    arrays = [name for name, value in variables.items() if not isinstance(value, str)]
    found = [name for name in arrays if math.prod(variables[name].shape) > 1] or arrays
    if not found:
        raise _unusable(variables, list(variables))
    if len(found) > 1:
        raise InputError(
            f"it holds several variables: {_with_sizes(variables, found)}; choose one with "
            f"{option_name('variable')}, or several columns with commas between"
        )
    return found[0]


def side_by_side(variables: Variables, names: list[str]) -> Any:
    """One variable as it is, or several as the columns of one array."""
    if unusable := [name for name in names if isinstance(variables[name], str)]:
        raise _unusable(variables, unusable)
    arrays = [variables[name] for name in names]
    if len(arrays) == 1:
        return arrays[0]
    limits.check_count(sum(math.prod(array.shape) for array in arrays), limits.CELLS, "cells")
    arrays = [array.toarray() if hasattr(array, "toarray") else array for array in arrays]
    # MATLAB's vectors are rows unless they are transposed.
    arrays = [array.T if len(array) == 1 else array for array in arrays]
    if len(set(map(len, arrays))) > 1 or any(array.ndim > 2 for array in arrays):
        raise InputError(
            f"{_with_sizes(variables, names)} are not the columns of one table; choose variables "
            "of one length"
        )
    return np.column_stack(arrays)


def document_parts(node: JsonValue, prefix: str = "") -> dict[str, JsonValue]:
    """The lists and mappings of a document, by their keys with dots between: grid.lines."""
    parts: dict[str, JsonValue] = {}
    if isinstance(node, dict):
        for key, value in node.items():
            if isinstance(value, list | dict):
                parts[prefix + key] = value
                parts |= document_parts(value, f"{prefix}{key}.")
    return parts


def as_array(part: JsonValue) -> Any:
    """A document's part as a variable, if it is a list of cells or of rows of cells."""
    if isinstance(part, list) and part:
        array = np.array(part, object)
        if not any(isinstance(cell, list | dict) for cell in array.flat):
            return array
    return "not a plain list"


def _with_sizes(variables: Variables, names: list[str]) -> str:
    return listed([f"{name} ({'×'.join(map(str, variables[name].shape))})" for name in names])


def _unusable(variables: Variables, names: list[str]) -> InputError:
    what = "; ".join(f"{name:.40} is {variables[name]}" for name in names[:4])
    return InputError(f"{what or 'it holds no variables'}; save an array of real numbers")
