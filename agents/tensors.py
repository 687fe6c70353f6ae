"""PyTorch's tensors. It is never imported here: a caller that has a tensor has done that."""

import sys
from typing import Any

import numpy as np


def _torch() -> Any:
    return sys.modules["torch"]


def is_tensor(x: object) -> bool:
    return isinstance(x, getattr(sys.modules.get("torch"), "Tensor", ()))


def as_array(tensor: Any) -> Any:
    """An array that shares its memory, or for floats that NumPy lacks, a tensor.

    Raises TypeError or RuntimeError unless it is dense, on the CPU, and of a type that can be read.
    """
    if tensor.device.type != "cpu" or tensor.layout != _torch().strided:
        raise TypeError(
            f"only dense tensors on the CPU can be used, and it is {tensor.layout} on "
            f"{tensor.device}"
        )
    if tensor.is_nested:
        raise TypeError("a nested tensor has no one shape: pass a list of its parts")
    tensor = tensor.detach().resolve_conj().resolve_neg()
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor.new_empty(1).float()  # raises for packed types, which PyTorch cannot convert
        return tensor
    return tensor.numpy()


def finfo(tensor: Any) -> Any:
    return _torch().finfo(tensor.dtype)


def read(tensor: Any, target: np.ndarray[Any, Any]) -> None:
    _torch().from_numpy(target).copy_(tensor)


def write(tensor: Any, values: np.ndarray[Any, Any]) -> None:
    """Through PyTorch, so that autograd knows that the tensor has changed."""
    torch = _torch()
    with torch.inference_mode():
        tensor.copy_(torch.from_numpy(np.require(values, requirements=["A", "W"])))


def as_bytes(tensor: Any) -> np.ndarray[Any, Any]:
    plain = tensor.detach().resolve_conj().resolve_neg()
    flat = plain.clone(memory_format=_torch().contiguous_format).reshape(-1)
    return flat.view(_torch().uint8).numpy()
