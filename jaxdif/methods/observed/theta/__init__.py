"""``match="theta"``: matching on the estimated trait."""
