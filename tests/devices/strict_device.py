"""Runs commands on "strict", a second device that refuses mixed tensors as a GPU does.

    python strict_device.py '[["train", "experiment=quick"], ["send", "--device", "strict"]]'

Its memory is ordinary RAM, and its kernels are the CPU's. Registering it lasts for the process.
After each command, this prints how many convolutions ran on it, and their largest batch.
"""

import ctypes
import json
import sys
from collections import Counter
from importlib import import_module

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch.utils import backend_registration, dlpack
from torch.utils._pytree import tree_leaves, tree_map_only

from muascc.training.engine import runtime

aten, CALLS = torch.ops.aten, Counter()
CPU_KERNELS = torch._C.DispatchKeySet(torch._C.DispatchKey.CPU)
DLPACK_CPU, DLPACK_OTHER = 1, 12
# Beside pointwise ones, these take a single number that lies on the CPU.
TAKE_SCALARS = ("_foreach", "fill", "masked_fill", "_index_put", "index_put", "lerp", "div", "pow")
INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_")
address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def relabelled(tensor, kind):
    """The same memory, under another of DLPack's device types."""
    capsule = dlpack.to_dlpack(tensor)
    (ctypes.c_int32 * 2).from_address(address_of(capsule, b"dltensor") + 8)[:] = kind, 0
    other = torch._C._from_dlpack(capsule)
    if other.stride() != tensor.stride():
        other = aten.as_strided.default.redispatch(
            CPU_KERNELS, other, tensor.shape, tensor.stride()
        )
    torch._C._set_conj(other, tensor.is_conj())
    torch._C._set_neg(other, tensor.is_neg())
    return other


def refuse_mixing(op, args, kwargs):
    name = op._schema.name.removeprefix("aten::")
    if name == "copy_":
        return
    if name in INDEXING and not args[0].is_cpu:
        args = args[0], *args[2:]
    scalars = torch.Tag.pointwise in op.tags or name.startswith(TAKE_SCALARS)
    for leaf in tree_leaves((args, kwargs)):
        if isinstance(leaf, torch.Generator):
            raise RuntimeError(f"{op} got the CPU's generator")
        if isinstance(leaf, torch.Tensor) and leaf.is_cpu:
            written = op._schema.is_mutable and leaf is args[0]
            if leaf.ndim or written or not scalars:
                raise RuntimeError(f"{op} got tensors on two devices")


def adopt(tensor, result):
    """Make `tensor` the memory of a `result` on the CPU."""
    storage = relabelled(result, DLPACK_OTHER).untyped_storage()
    aten.set_.source_Storage_storage_offset.redispatch(
        CPU_KERNELS, tensor, storage, 0, result.shape, result.stride()
    )
    return tensor


def kernel(op):
    def run(*args, **kwargs):
        refuse_mixing(op, args, kwargs)
        CALLS[op._schema.name] += 1
        if op is aten.convolution.default and args[1].shape[1] > 1:  # MS-SSIM's have one channel.
            CALLS["batch"] = max(CALLS["batch"], len(args[0]))
            CALLS["networks"] += 1
        given = {}

        def on_cpu(tensor):
            twin = tensor if tensor.is_cpu else relabelled(tensor, DLPACK_CPU)
            given[id(twin)] = tensor, twin
            return twin

        cpu_args, cpu_kwargs = tree_map_only(torch.Tensor, on_cpu, (args, kwargs))
        # The kernel gives these their size.
        empty = {k: v for k, v in kwargs.items() if torch.is_tensor(v) and not v.numel()}
        for key, tensor in empty.items() if op._schema.is_mutable else ():
            cpu_kwargs[key] = twin = torch.empty(0, dtype=tensor.dtype)
            given[id(twin)] = tensor, twin
        if "device" in cpu_kwargs:
            cpu_kwargs["device"] = torch.device("cpu")
        result = op(*cpu_args, **cpu_kwargs)
        for key, tensor in empty.items() if op._schema.is_mutable else ():
            adopt(tensor, cpu_kwargs[key])
        return tree_map_only(
            torch.Tensor,
            lambda t: given[id(t)][0] if id(t) in given else relabelled(t, DLPACK_OTHER),
            result,
        )

    return run


def resize(tensor, size, memory_format=None):
    if list(tensor.shape) == list(size) and not memory_format:
        return tensor
    return adopt(tensor, torch.empty(size, dtype=tensor.dtype, memory_format=memory_format))


def register():
    class Backend(backend_registration._DummyBackendModule):
        def manual_seed_all(self, seed):
            """Its random numbers are the CPU's."""

        def get_rng_state(self, device=None):
            return torch.get_rng_state()

        def set_rng_state(self, state, device=None):
            torch.set_rng_state(state)

        def get_amp_supported_dtype(self):
            return [torch.bfloat16]

    backend_registration._setup_privateuseone_for_python_backend("strict", Backend())
    torch.autograd.set_multithreading_enabled(False)
    library, has = (
        torch.library.Library("aten", "IMPL"),
        torch._C._dispatch_has_kernel_for_dispatch_key,
    )
    for full in torch._C._dispatch_get_all_op_names():
        name, _, overload = full.removeprefix("aten::").partition(".")
        needed = name in ("convolution", "convolution_backward", "copy_") or "_foreach" in name
        if not full.startswith("aten::") or has(full, "CompositeImplicitAutograd"):
            continue
        if needed or has(full, "CPU"):
            op = getattr(getattr(aten, name), overload or "default")
            if op.is_view or name in ("set_", "is_set_to"):
                run = lambda *a, op=op, **k: op.redispatch(CPU_KERNELS, *a, **k)  # noqa: E731
            else:
                run = resize if name == "resize_" else kernel(op)
            library.impl(op, run, "PrivateUse1")
    # As on a GPU, `Module.to` then moves a parameter's data and keeps the parameter.
    for key in ("PrivateUse1", "AutogradPrivateUse1"):
        library.impl("_has_compatible_shallow_copy_type", lambda *_: True, key)
    clone = torch.UntypedStorage.clone

    def clone_without_an_allocator(storage):
        if storage.device.type == "cpu":
            return clone(storage)
        view = torch.empty(0, dtype=torch.uint8, device="strict")
        return view.set_(storage, 0, (storage.nbytes(),), (1,)).clone().untyped_storage()

    torch.UntypedStorage.clone = clone_without_an_allocator
    return library


def train_on_it():
    class Accelerator(CPUAccelerator):
        def setup_device(self, device):
            pass

    def trainer(**settings):
        strategy = SingleDeviceStrategy(torch.device("strict", 0))
        return Trainer(**settings | {"accelerator": Accelerator(), "strategy": strategy})

    runtime.Runtime.device, runtime.Trainer = torch.device("strict", 0), trainer


if __name__ == "__main__":
    kept = register()
    train_on_it()
    try:
        torch.ones(2, device="strict") + torch.ones(2)
    except RuntimeError as error:
        print(f"strict: {error}")
    for command, *arguments in json.loads(sys.argv[1]):
        sys.argv = [command, *arguments]
        CALLS.clear()
        import_module(f"muascc.cli.{command}").main()
        print(f"strict: {CALLS['aten::convolution']} convolutions")
        print(f"strict: {CALLS['networks']} in networks, on up to {CALLS['batch']} images")
