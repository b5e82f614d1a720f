"""Saved results and checkpoints. `docs/format.md` is the schema."""
