"""Numerical building blocks for compiled code: arrays, SIMD lanes, linear algebra and the FFT."""
