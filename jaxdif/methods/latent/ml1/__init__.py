"""DIF tests without anchor items, under the minimal L1 (ML1) condition."""
