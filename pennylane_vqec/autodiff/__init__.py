"""The linearization of a function or a QNode, in autograd, JAX or PyTorch."""
