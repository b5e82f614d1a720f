"""What all methods share: options, purification, batches, ``by`` and the latent sample."""
