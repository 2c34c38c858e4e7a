"""The HTTP front end. It holds no state that matters, so any machine may run one."""
