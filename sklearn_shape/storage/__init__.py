"""Saving a policy to a file, so that it survives a restart."""

from sklearn_shape.storage._policies import load_policy, save_policy

__all__ = ["load_policy", "save_policy"]
