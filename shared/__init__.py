"""What the service's processes agree on: messages, limits, and how Ray is started."""
