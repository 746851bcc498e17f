"""A copy of a caller's network, so that theirs stays as it is."""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

from torch import Tensor
from torch.overrides import TorchFunctionMode

T = TypeVar("T")


def copy_of(network: T) -> T:
    """Also of one that holds computed tensors, as a pruned one does, which `deepcopy` refuses."""
    with _Detaching():
        return copy.deepcopy(network)


class _Detaching(TorchFunctionMode):
    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if func is Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return func(*args, **(kwargs or {}))
