"""What ``vqec.mps`` and ``vqec.qaoa`` share: PennyLane's device interface, and its measurements."""
