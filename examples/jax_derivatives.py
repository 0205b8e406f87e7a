"""Gradients and Hessian products from JAX, for a matrix-free solve."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import scipyx_methods as sx

jax.config.update("jax_enable_x64", True)  # JAX computes in single precision unless told


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@jax.jit
def hessp(x, vector):
    return jax.jvp(jax.grad(rosenbrock), (x,), (vector,))[1]


both = jax.jit(jax.value_and_grad(rosenbrock))
result = minimize(both, np.full(1000, 1.2), jac=True, hessp=hessp, method=sx.cubic_newton)
print(result.message)
print(f"largest error {np.abs(result.x - 1).max():.0e} after {result.nhev} products")
