"""`clean`: a table denoised and filled, with no model given."""
