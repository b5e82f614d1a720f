"""What all reports share: the page's frame, the style of plots, maps and tables."""
