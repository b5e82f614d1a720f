"""DIF without anchor items, by the minimal L1 condition."""
