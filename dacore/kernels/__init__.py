"""What every compiled kernel builds on: decorators, array types, SIMD lanes, linear algebra."""
