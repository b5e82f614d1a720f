"""The latent engine: one model, one E step, and the two optimisers that fit it."""
