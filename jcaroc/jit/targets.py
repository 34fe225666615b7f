"""Turn a kernel's portable code into PTX for a GPU, or into a loop over its threads for this processor.

llvmlite does both, so neither a GPU nor CUDA's toolkit is needed. Either is a function named `kernel`. Its
parameters are the numbers (the count of threads, and then the arguments' own), and each buffer's address.
"""

import ctypes
from collections.abc import Callable, Mapping
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from jcaroc.jit.buffers import fields_of
from jcaroc.jit.portable import Kernel, parameters_of

THREADS_IN_A_BLOCK = 128
OLDEST_CARD = 8  # the compute capability of an A100

_ON_A_GPU = """
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
define ptx_kernel void @kernel({parameters}) {{
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %within = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %first = mul i32 %block, {block}
  %thread = add i32 %first, %within
  %count = load i32, ptr %p0
  %exists = icmp ult i32 %thread, %count
  br i1 %exists, label %work, label %end
work:
  call void @one_thread(i32 %thread, {pointers})
  br label %end
end:
  ret void
}}
"""
_ON_A_CPU = """
define void @kernel({pointers}) {{
begin:
  %count = load i32, ptr %p0
  br label %work
work:
  %thread = phi i32 [0, %begin], [%next, %work]
  call void @one_thread(i32 %thread, {pointers})
  %next = add i32 %thread, 1
  %exists = icmp ult i32 %next, %count
  br i1 %exists, label %work, label %end
end:
  ret void
}}
"""


def _pointers(kernel: Kernel) -> list[str]:
    n_buffers = sum(each is not int for each in parameters_of(kernel))
    return ["ptr noalias %p0", *(f"ptr noalias align 16 %p{at + 1}" for at in range(n_buffers))]


def _one_thread(kernel: Kernel, fixed: Mapping[str, int]) -> str:
    """A function that calls `@entry`. The `fixed` axes get constant lengths, so that loops over them unroll."""
    names: list[str] = []
    for kind in parameters_of(kernel):
        if kind is int:
            names.append("")
        else:
            names += [name for field in fields_of(kind) for name in ("", *field.axes)]
    pointers = _pointers(kernel)
    lines = [
        f"define void @one_thread(i32 %number, {', '.join(pointers)}) alwaysinline {{",
        f"%numbers = alloca [{len(names)} x i32]",
        f"%addresses = alloca [{len(pointers)} x ptr]",
    ]
    for at, name in enumerate(names):
        lines += [
            f"%from{at} = getelementptr i32, ptr %p0, i32 {at + 1}",
            f"%given{at} = load i32, ptr %from{at}",
            f"%to{at} = getelementptr i32, ptr %numbers, i32 {at}",
            f"store i32 {fixed.get(name, f'%given{at}')}, ptr %to{at}",
        ]
    for at in range(len(pointers) - 1):
        lines += [
            f"%place{at} = getelementptr ptr, ptr %addresses, i32 {at}",
            f"store ptr %p{at + 1}, ptr %place{at}",
        ]
    lines += [
        "%thread = zext i32 %number to i64",
        "call void @entry(i64 %thread, ptr %numbers, ptr %addresses) alwaysinline",
        "ret void",
        "}",
    ]
    return "\n".join(lines)


def _optimised(code: str, machine: Any) -> Any:
    """It changes a setting of LLVM, so run it `apart`."""
    llvm.set_option("", "--unroll-threshold=3000")
    module = llvm.parse_assembly(code)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != "kernel":
            each.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return module


def to_ptx(kernel: Kernel, code: str, fixed: Mapping[str, int], updates: bool) -> str:
    """The last parameter is the kernel's output. If it `updates` that, XLA does so in place."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple("nvptx64-nvidia-cuda")
    machine = target.create_target_machine(f"sm_{OLDEST_CARD}0", "+ptx78", opt=3)
    *inputs, output = pointers = _pointers(kernel)
    # XLA passes the inputs and then the outputs, so a buffer that is updated in place comes twice.
    parameters = [*inputs, *["ptr %twice"] * updates, output]
    wrapper = _ON_A_GPU.format(
        parameters=", ".join(parameters), pointers=", ".join(pointers), block=THREADS_IN_A_BLOCK
    )
    module = _optimised(code + _one_thread(kernel, fixed) + wrapper, machine)
    return str(machine.emit_assembly(module))


def _this_machine() -> Any:
    """The plainest processor of this kind, so that the code serves all that share a cache."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)


def to_machine_code(kernel: Kernel, code: str, fixed: Mapping[str, int]) -> bytes:
    machine = _this_machine()
    wrapper = _ON_A_CPU.format(pointers=", ".join(_pointers(kernel)))
    return bytes(
        machine.emit_object(_optimised(code + _one_thread(kernel, fixed) + wrapper, machine))
    )


@global_compiler_lock  # type: ignore[untyped-decorator]
def load(kernel: Kernel, machine_code: bytes) -> Callable[..., None]:
    """The function in `to_machine_code`'s result. It takes addresses, and releases the GIL."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _this_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    engine.finalize_object()
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(_pointers(kernel)))
    function: Any = prototype(engine.get_function_address("kernel"))
    function.engine = engine  # which owns the code
    return function
