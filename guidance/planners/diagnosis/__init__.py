"""Says why there is no plan, and what change would give one."""
