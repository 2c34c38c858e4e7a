"""From stored contributions to estimates."""
