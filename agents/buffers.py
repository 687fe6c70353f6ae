"""From what a caller passes to the rows that travel, and back.

A buffer is a private copy, so the caller may change its own arrays as soon as the call is made.
"""

from collections.abc import Mapping, Sequence
from math import inf, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..network.protocol.wire import SELECTIONS, Request
from ..strategies.base import Floats
from . import weighting
from .destinations import Destination, destinations
from .integers import LARGEST_EXACT, exact_numbers, largest_of, residuals_of
from .layers import (
    FLOAT32,
    FLOAT64,
    Gap,
    Layer,
    Packing,
    Tree,
    leaves_of,
    rebuild,
    subscripts,
    tree_of,
)
from .log_entry import checked_place
from .rounds.arguments import Outline, split_rows
from .rounds.call import Call
from .rounds.pool import ArrayPool

Values = ArrayLike | Mapping[Any, Any] | Sequence[Any]
_SUM_MARGIN = 1 - 2**-16
"""Rounding can take a sum a little beyond that of its terms' sizes."""


class NotFiniteError(InputError):
    """An input holds a NaN, or an infinity that its call cannot take."""


class ArrayBuffer:
    """The short way for the commonest call: the mean or mix of one array of floats.

    `ModelBuffer` gives the same result for it.
    """

    __slots__ = ("_shape", "call")

    def __init__(
        self, x: Floats, request: Request, scatter_from: float, is_packed: bool, pool: ArrayPool
    ) -> None:
        self._shape = x.shape
        if is_packed:
            self.call = Call(x.reshape(len(x), -1).copy(), x.shape[1:], request)
        elif x.nbytes < scatter_from:
            self.call = Call(x.reshape(1, -1).copy(), x.shape, request)
        else:
            values = pool.take("values", x.nbytes).view(x.dtype)
            values.reshape(x.shape)[...] = x
            self.call = Call(values[None], x.shape, request, True)

    def value(self, rows: Floats) -> Any:
        value = _copy(self.call, rows).reshape(self._shape)
        return value if self._shape else value[()]


class ModelBuffer:
    """Any argument, with its layers laid end to end.

    With `count`, each layer has a row for each of that many agents.
    """

    def __init__(
        self,
        x: Values,
        request: Request,
        scatter_from: float,
        packing: Packing | None,
        weight: ArrayLike | None,
        out: object,
        pool: ArrayPool,
    ) -> None:
        self._tree: Tree = tree_of(x, packing)
        count = packing.agents if packing else None
        self._lead, self._out, self._pool = int(count is not None), out, pool
        self._selects = request in SELECTIONS
        leaves = list(leaves_of(self._tree))
        if not leaves:
            raise InputError("x is empty, so there is nothing to send")
        layers = [leaf for leaf in leaves if isinstance(leaf, Layer)]
        for layer in layers:
            _check_layer(layer, request, count)
        self._destinations: list[Destination] = []
        if out is not None:
            self._destinations += destinations(self._tree, out)
        weights = None if weight is None else weighting.weights_of(weight, count or 1)
        if self._selects and any(_may_need_residuals(layer) for layer in layers):
            scatter_from = inf  # scatter and gather has no room for residuals
        rows, scatters = self._lay_out(layers, count or 1, weight is not None, scatter_from)
        parts = split_rows(rows, self._wide)
        for layer in layers:
            layer.copy_to(self._view(parts, layer, self._lead))
        try:
            if weights is not None:
                weighting.multiply(parts, weights)
            request = request if weights is None else "weighted"
            self.call = call = Call(rows, self._shape(layers), request, scatters, self._wide)
        except InputError as error:
            raise _unusable_value(layers, request) or error from None
        if leaves != [self._tree] or layers[0].labels or layers[0].is_complex:
            call.add_outline([self._outline(leaf) for leaf in leaves])
        if self._selects:
            if (residuals := self._residuals(layers, rows)) is not None:
                call.add_residuals(residuals)
        elif request == "sum":
            for layer in layers:
                self._limit_sum(layer, parts)
        for layer in layers:
            layer.release()

    def _shape_as_floats(self, layer: Layer) -> tuple[int, ...]:
        """That of one agent's part of a layer."""
        shape = layer.shape[self._lead :]
        return (*shape, 2) if layer.is_complex else shape

    def _shape(self, layers: list[Layer]) -> tuple[int, ...]:
        if isinstance(self._tree, Layer):
            return self._shape_as_floats(self._tree)
        return (sum(prod(self._shape_as_floats(layer)) for layer in layers),)

    def _lay_out(
        self, layers: list[Layer], agents: int, has_weight: bool, scatter_from: float
    ) -> tuple[Floats, bool]:
        """Give each layer its place. Returns empty rows, and whether they go by scatter and gather.

        A strategy's rule takes numbers of one type, so for it two types both travel as float64.
        """
        sizes = [prod(self._shape_as_floats(layer)) for layer in layers]
        size = sum(n * layer.floats.itemsize for n, layer in zip(sizes, layers, strict=True))
        scatters, kinds = size >= scatter_from, {layer.floats for layer in layers}
        is_split = scatters and len(kinds) > 1
        widths = [0, 0]
        for layer, n in zip(layers, sizes, strict=True):
            part = is_split and layer.floats == FLOAT64
            layer.start, widths[part] = widths[part], widths[part] + n
        self._wide = widths[1] and widths[1] + has_weight
        dtype = FLOAT32 if is_split or kinds == {FLOAT32} else FLOAT64
        width = widths[0] + (2 * self._wide or has_weight)
        memory = self._pool.take("values", agents * width * dtype.itemsize)
        return memory.view(dtype).reshape(agents, width), scatters

    def _outline(self, leaf: Layer | Gap) -> Outline:
        key = f"{leaf.path[0]}{subscripts(leaf.path[1:])}" if leaf.path else ""
        if isinstance(leaf, Gap):
            return Outline(key, None)
        # Where two types travel apart, agents must agree on which layer has which.
        floats = leaf.floats.itemsize if self._wide else 0
        texts = leaf.labels.texts if leaf.labels else []
        return Outline(key, leaf.shape[self._lead :], leaf.is_complex, floats, texts)

    def _residuals(self, layers: list[Layer], rows: Floats) -> Floats | None:
        """None unless the rows have rounded an integer."""
        residuals = None
        for layer in layers:
            integers = layer.integers()
            if integers is not None and largest_of(integers) > LARGEST_EXACT:
                residuals = np.zeros_like(rows) if residuals is None else residuals
                found = residuals_of(integers.ravel()).reshape(layer.shape)
                np.copyto(self._view([residuals], layer, self._lead), found)
        return residuals if residuals is not None and residuals.any() else None

    def _limit_sum(self, layer: Layer, parts: Sequence[Floats]) -> None:
        """Agents add in different orders, so a sum is made only if it is safe in every order."""
        name, floats = f"x{subscripts(layer.path)}", self._columns(parts, layer)
        if (integers := layer.integers()) is not None and (largest := largest_of(integers)):
            self.call.refuse_above(
                LARGEST_EXACT // largest,
                f"{name} holds an integer of size {largest}, and a sum is exact only while the "
                "number of agents times that is at most 2**53: pass floats if it may be rounded",
            )
        if largest := max(float(floats.max(initial=0)), -float(floats.min(initial=0))):
            self.call.refuse_above(
                max(1.0, _SUM_MARGIN * float(np.finfo(layer.floats).max) / largest),
                f"{name} holds a value of size {largest:g}, and a sum of such values overflows "
                f"{layer.floats}: scale them down",
            )

    def _columns(self, parts: Sequence[Floats], layer: Layer) -> Floats:
        part = parts[-1 if layer.floats == FLOAT64 else 0]
        return part[:, layer.start : layer.start + prod(self._shape_as_floats(layer))]

    def _view(self, parts: Sequence[Floats], layer: Layer, lead: int) -> NDArray[Any]:
        columns: NDArray[Any] = self._columns(parts, layer)
        if layer.is_complex:
            columns = columns.view(f"c{2 * columns.itemsize}")
        return columns.reshape(columns.shape[:lead] + layer.shape[self._lead :])

    def _result(self, rows: Floats, layer: Layer, lead: int) -> NDArray[Any]:
        """One layer of rows like ours, in the type in which it comes back."""
        has_residuals = rows.dtype.kind == "c"
        nearest = np.ascontiguousarray(rows.real) if has_residuals else rows
        view = self._view(split_rows(nearest, self._wide), layer, lead)
        if self._selects and not layer.is_complex:
            residuals = self._view([rows.imag], layer, lead) if has_residuals else None
            if layer.is_integer or (residuals is not None and residuals.any()):
                return exact_numbers(view, residuals, layer.dtype)
        dtype = layer.floats if layer.is_integer else layer.dtype
        if view.dtype == dtype and view.flags.aligned:
            return view
        try:
            with np.errstate(over="raise", under="ignore"):
                return view.astype(dtype)
        except FloatingPointError:
            raise InputError(
                f"the result for x{subscripts(layer.path)} overflows {dtype}: scale the values down"
            ) from None

    def of_one_agent(self, row: Floats) -> Any:
        """A row from an exchange, in the form of one agent's argument."""
        return rebuild(self._tree, lambda layer: self._result(row, layer, 0))

    def of_links(self, rows: Floats) -> Any:
        """The rows of an exchange, in the form of the argument, with a row for each."""
        if any(isinstance(leaf, Layer) and leaf.labels for leaf in leaves_of(self._tree)):
            raise InputError("a flat exchange gives arrays, and x has labels: pass its numbers")
        return rebuild(self._tree, lambda layer: self._result(rows, layer, 1))

    def value(self, rows: Floats) -> Any:
        """What the caller gets, from the rows of the call's outcome. Those stay as they are."""
        call = self.call
        if call.request == "weighted":
            means = _spare(call)
            weighting.divide(call.split(rows), call.split(means), rows.dtype)
            rows = means
        elif self._out is None:
            rows = _copy(call, rows)
        if self._out is None:
            return rebuild(self._tree, lambda layer: self._result(rows, layer, self._lead))
        layers = dict.fromkeys(to.layer for to in self._destinations)
        results = {layer: self._result(rows, layer, self._lead) for layer in layers}
        fitted = [to.fitted(results[to.layer]) for to in self._destinations]
        for to, values in zip(self._destinations, fitted, strict=True):
            to.write(values)
        return self._out


class PlaceBuffer:
    """The argument of a move, which returns nothing."""

    __slots__ = ("call", "place")

    def __init__(self, place: Values, count: int | None) -> None:
        self.place = checked_place(place, count)
        rows = self.place.reshape(len(self.place), -1).astype(np.float64, copy=False)
        self.call = Call(rows, rows.shape[1:], "move")

    def value(self, rows: Floats) -> None:
        return None


Buffer = ArrayBuffer | ModelBuffer | PlaceBuffer


def buffer_of(
    x: Values,
    request: Request,
    scatter_from: float,
    packing: Packing | None,
    weight: ArrayLike | None,
    out: object,
    pool: ArrayPool,
) -> Buffer:
    if type(x) is np.ndarray and weight is None and out is None and request in ("mean", "mix"):
        fits = packing is None or (x.shape[:1] == (packing.agents,) and x.nbytes < scatter_from)
        if fits and x.dtype in (FLOAT64, FLOAT32):
            try:
                return ArrayBuffer(x, request, scatter_from, packing is not None, pool)
            except InputError as error:
                raise _unusable_value([Layer(x, ())], request) or error from None
    return ModelBuffer(x, request, scatter_from, packing, weight, out, pool)


def _check_layer(layer: Layer, request: Request, count: int | None) -> None:
    name = f"x{subscripts(layer.path)}"
    if count and layer.shape[:1] != (count,):
        raise InputError(
            f"with count={count}, pass one row for each agent: {name} has shape {layer.shape}"
        )
    if count and layer.labels and request == "exchange":
        raise InputError(f"with count={count}, an exchange takes arrays, and {name} has labels")
    if layer.is_complex and request in ("min", "max"):
        raise InputError(f"{name} is complex, and complex numbers have no {request}")


def _may_need_residuals(layer: Layer) -> bool:
    """By type where there is one, so that agents decide alike whatever their values."""
    if layer.is_integer:
        return layer.dtype.itemsize == 8
    integers = layer.integers()
    return integers is not None and largest_of(integers) > LARGEST_EXACT


def _unusable_value(layers: list[Layer], request: Request) -> InputError | None:
    """Names the first NaN, or the first infinity in a call that cannot take one."""
    for layer in layers:
        layer.copy_to(array := np.empty(layer.shape, complex if layer.is_complex else float))
        unusable = np.isnan(array) if request in SELECTIONS else ~np.isfinite(array)
        if unusable.any():
            at = tuple(np.argwhere(unusable)[0].tolist())
            keys = [str(index) for index in at]
            if layer.labels and layer.labels.texts:
                keys = [layer.labels.texts[int(at[0])]]
            place = f"[{', '.join(keys)}]" if at else ""
            return NotFiniteError(f"x{subscripts(layer.path)}{place} is {array[at]}")
    return None


def _spare(call: Call) -> Floats:
    """Rows for the caller to keep. Fresh memory is slow, so they are the input's if that is free.

    Scatter and gather ends only once every piece of the input has been used.
    """
    if call.scatters and call.is_unrecorded and len(call.attempts) == 1:
        if call.outcome and not call.outcome.adopted:
            return call.values
    return np.empty_like(call.values)


def _copy(call: Call, rows: Floats) -> Floats:
    """Telemetry, and members that have yet to finish, may still need `rows` as they are."""
    if not call.scatters:
        return rows.copy()
    if call.outcome and call.outcome.is_confirmed and call.is_unrecorded and len(rows) == 1:
        return rows
    spare = _spare(call)
    spare[...] = rows
    return spare
