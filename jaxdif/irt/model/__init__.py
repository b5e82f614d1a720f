"""What a latent model is: its items, traits, design, parameters, responses and quadrature."""
