"""Keeps a guest's processor busy until it is killed, at almost no cost to the host.

The guest's clock counts instructions, and QEMU translates a run of NOPs into nothing. Any other
busy loop would cost about ten real seconds for each second of the guest.
"""

import ctypes
import mmap

NOP, JUMP = b"\x90", b"\xe9"  # of x86-64, which is the guest's processor

if __name__ == "__main__":
    loop = NOP * 500 + JUMP + (-505).to_bytes(4, "little", signed=True)
    page = mmap.mmap(-1, len(loop), prot=mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC)
    page.write(loop)
    ctypes.CFUNCTYPE(None)(ctypes.addressof(ctypes.c_char.from_buffer(page)))()
