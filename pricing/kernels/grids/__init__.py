"""The inner loops of finite differences."""
