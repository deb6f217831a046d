"""The two primitives that the stages spend their time in: periodic filters and binomial draws.

Each has a plain torch form for every device, and a compiled kernel for the CPU.
"""
