"""Compiled code that handles pointers or writes LLVM instructions, and how all compiled code is made and kept."""
