"""The JIT decorators, vector intrinsics, bit-plane steps and the thread driver."""
