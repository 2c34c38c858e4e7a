"""What the service's processes agree on: messages, blocks, limits and the central's calls."""
