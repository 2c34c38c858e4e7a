"""Models from data, by maximum likelihood, and what the data say of each sensor."""
