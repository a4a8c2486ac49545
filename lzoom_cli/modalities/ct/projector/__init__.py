"""The native 2D projector: `plan` sorts the rays, and `kernels` sum along them with `simd`."""
