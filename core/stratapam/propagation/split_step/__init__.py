"""The `heterogeneous` method: marching in z through a speed that also varies across the array."""
