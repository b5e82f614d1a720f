"""Files and frames, to checked responses, to cell counts."""
