"""The data layer: from files and frames to checked responses and their cell counts."""
