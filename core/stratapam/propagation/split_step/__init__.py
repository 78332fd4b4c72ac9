"""The `heterogeneous` method: marching in z through a speed that also varies across the array."""

from stratapam.propagation.split_step.planning import Plan, plan

__all__ = ["Plan", "plan"]
