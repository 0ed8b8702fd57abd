"""The linearization of a function or a QNode, in autograd, JAX or PyTorch.

Each of the three has a bridge module with the same functions, which ``arrays.bridge_of`` chooses:

- ``trainable(numbers, like)``: NumPy's numbers as an array that the framework differentiates.
- ``vjp(function, arrays)``: the flat values of ``function(*arrays)``, and the map from weights on
  them to each array's gradient. Repeating that map runs no more circuits.
- ``call(measure, linearize, n_values, params)``: the other way round, a NumPy function as one of
  the framework's. It runs ``measure``, or ``linearize`` where a derivative is wanted.
"""
