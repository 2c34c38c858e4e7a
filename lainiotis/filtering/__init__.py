"""From a model and readings to estimates: the steps that the library and the service share."""
