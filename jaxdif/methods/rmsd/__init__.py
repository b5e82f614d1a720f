"""Item fit by the root mean square deviation (RMSD), for surveys of many groups."""
